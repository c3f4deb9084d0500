package server

import (
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/otlpexport"
	"github.com/onset-metrics/onset/internal/follow/export/rwexport"
)

func (s *server) addExports() error {
	s.exports = export.NewManager(s.store, s.loggerFor("export"), s.registry)
	s.onConfig("export", func(c *config.Config) error {
		err := s.exports.Apply(destinationsOf(c))
		if inForce := s.reloader.state().config; inForce != nil && (err != nil || c == inForce) {
			s.exports.ForgetOthers() // those of a reload that failed
		}
		return err
	})
	s.site.MountStatus("exports", func() any { return s.exports.Status() })
	return nil
}

// addExportCleanup comes after the parts that may refuse a reload: a position that is forgotten
// cannot be brought back.
func (s *server) addExportCleanup() error {
	s.onConfig("export", func(*config.Config) error {
		s.exports.ForgetOthers()
		return nil
	})
	return nil
}

func destinationsOf(c *config.Config) []export.Destination {
	userAgent := "Onset/" + Build().Version
	return append(rwexport.Destinations(c, userAgent), otlpexport.Destinations(c, userAgent)...)
}
