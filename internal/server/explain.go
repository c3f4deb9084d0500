package server

import (
	"github.com/onset-metrics/onset/internal/api/sources"
	"github.com/onset-metrics/onset/internal/query/explain"
)

func (s *server) addExplanations() error {
	s.site.MountExplain(explain.Explainer{Store: s.store, Engine: s.engine, General: s.engine.General(), Lookback: s.opts.Query.Engine.LookbackDelta}, s.parser)
	s.site.MountStatus("sources", func() any { return sources.List(s.store.Writers(), s.scraper.Formats()) })
	return nil
}
