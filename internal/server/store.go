package server

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/store"
)

func (s *server) openStore(c *config.Config) (err error) {
	s.logger.Info("Opening the data folder", "data", s.opts.Storage.Dir, "retention", cmp.Or(describeRetention(c), "none"))
	s.store, err = store.Open(store.Options{
		Dir:        s.opts.Storage.Dir,
		Limits:     limitsOf(c),
		Memory:     s.memory,
		Agent:      s.opts.Storage.Agent,
		NoLock:     s.opts.Storage.NoLock,
		Logger:     s.loggerFor("store"),
		Registerer: s.registry,
	})
	if err != nil {
		return err
	}
	s.store.SetStartRules(c.Onset.StartRules)
	return nil
}

// addLimits must be the last part: what a shorter retention deletes, a failed reload cannot bring back.
func (s *server) addLimits() error {
	s.onConfig("storage", func(c *config.Config) error {
		if old := s.reloader.state().config; old != nil && describeRetention(old) != describeRetention(c) {
			s.logger.Info("The retention has changed", "retention", cmp.Or(describeRetention(c), "none"))
		}
		s.store.SetLimits(limitsOf(c))
		s.store.SetStartRules(c.Onset.StartRules)
		return nil
	})
	return nil
}

func limitsOf(c *config.Config) store.Limits {
	retention := c.Prometheus.StorageConfig.TSDBConfig.Retention
	limits := store.Limits{
		RetentionTime:    time.Duration(retention.Time),
		RetentionBytes:   int64(retention.Size),
		RetentionPercent: retention.Percentage,
		MaxSeries:        c.Onset.MaxSeries,
		SeriesLimits:     c.Onset.SeriesLimits,
		MaxLogBytes:      c.Onset.MaxLogBytes,
		Overlap:          c.Onset.DeltaOverlap,
	}
	if limits.RetentionPercent > 0 {
		limits.RetentionBytes = 0 // as in Prometheus, a percentage takes the place of a size
	}
	return limits
}

// describeRetention returns a text like "30d or 1GiB", or "" if everything is kept.
func describeRetention(c *config.Config) string {
	retention := c.Prometheus.StorageConfig.TSDBConfig.Retention
	var bounds []string
	if retention.Time != 0 {
		bounds = append(bounds, retention.Time.String())
	}
	if retention.Percentage != 0 {
		bounds = append(bounds, fmt.Sprintf("%g%%", retention.Percentage))
	} else if retention.Size != 0 {
		bounds = append(bounds, retention.Size.String())
	}
	return strings.Join(bounds, " or ")
}
