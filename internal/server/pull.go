package server

import (
	"cmp"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/api/federate"
	"github.com/onset-metrics/onset/internal/api/remoteread"
	"github.com/onset-metrics/onset/internal/config"
)

// addPull adds /federate and the remote_read sections.
func (s *server) addPull() error {
	lookback := cmp.Or(s.opts.Query.Engine.LookbackDelta, 5*time.Minute) // what the engine takes 0 for
	s.queried = remoteread.New(s.store, lookback, s.registry)
	s.onConfig("remote_read", func(c *config.Config) error { return s.queried.ApplyConfig(c.Prometheus) })
	s.site.Handle("GET /federate", federate.NewHandler(federate.Options{
		Store:          s.store,
		Parser:         s.parser,
		Lookback:       lookback,
		ExternalLabels: func() labels.Labels { return s.reloader.state().config.Prometheus.GlobalConfig.ExternalLabels },
		Logger:         s.loggerFor("federate"),
		Registerer:     s.registry,
	}))
	return nil
}
