package server

import (
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/views"
)

// addViews comes after the parts that may refuse a reload, since going back would change a view twice,
// and after the exports, which must be there for the first output.
func (s *server) addViews() error {
	manager := views.New(views.Options{
		Store:      s.store,
		Lookback:   s.opts.Query.Engine.LookbackDelta,
		Logger:     s.loggerFor("views"),
		Registerer: s.registry,
	})
	s.onConfig("views", func(c *config.Config) error { return manager.Apply(c.Onset.Views) })
	s.inBackground("views", manager.Run)
	s.site.MountStatus("views", func() any { return manager.Status() })
	return nil
}
