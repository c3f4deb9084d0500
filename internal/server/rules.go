package server

import (
	"fmt"
	"maps"
	"slices"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/query/rules"
)

func (s *server) addRules() (err error) {
	logger := s.loggerFor("rules")
	s.rules, err = rules.NewManager(rules.Options{
		Settings:     s.opts.Rules,
		Store:        s.store,
		Source:       s.queried,
		Engine:       s.engine,
		Parser:       s.parser,
		NewDiscovery: s.scraper.NewDiscovery,
		ExternalURL:  s.externalURL,
		Logger:       logger,
		Registerer:   s.registry,
		Features:     s.features,
	})
	if err != nil {
		return fmt.Errorf("rules: %w", err)
	}

	// The rules in force are kept, since their files may have changed when a reload has to be undone.
	sets := map[*config.Config]*rules.Set{}
	load := func(c *config.Config) (err error) {
		inForce := s.reloader.state().config
		maps.DeleteFunc(sets, func(of *config.Config, _ *rules.Set) bool { return of != inForce })
		if c != inForce {
			sets[c], err = rules.Load(c.Prometheus, s.parser, logger)
		}
		return err
	}
	// Loading goes first, so that a bad file is refused before any part has changed.
	s.reloader.parts = slices.Insert(s.reloader.parts, 0, part{"rules", load})
	s.onConfig("rules", func(c *config.Config) error { return s.rules.Apply(sets[c]) })
	s.inBackground("rules", s.rules.Run)
	return nil
}
