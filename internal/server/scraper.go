package server

import (
	"fmt"

	"github.com/onset-metrics/onset/internal/ingest/scrape"
)

func (s *server) addScraper() (err error) {
	o := s.opts.Scrape
	s.scraper, err = scrape.NewManager(scrape.Options{
		Store:              s.store,
		Memory:             s.memory,
		Logger:             s.loggerFor("scrape"),
		Registerer:         s.registry,
		TypeAndUnitLabels:  s.opts.TypeAndUnitLabels,
		AlignTimestamps:    o.AlignTimestamps,
		TimestampTolerance: o.TimestampTolerance,
		DiscoveryInterval:  o.DiscoveryInterval,
	})
	if err != nil {
		return fmt.Errorf("scraping: %w", err)
	}
	s.onConfig("scraping", s.scraper.ApplyConfig)
	s.inBackground("scraping", s.scraper.Run)
	return nil
}
