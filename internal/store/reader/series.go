package reader

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/history"
)

// Series is a selected series. Besides being a storage.Series, it can be read as columns.
type Series struct {
	querier *querier
	labels  labels.Labels
	parts   history.History
	// during is what was selected, which an iterator stays within.
	during metric.Period
}

// Labels implements storage.Series.
func (s *Series) Labels() labels.Labels { return s.labels }

// Read fills dst with the samples from mint to maxt, in strictly increasing time: deltas that end in
// the same millisecond are added up. Damage is no error, but a warning of the querier.
func (s *Series) Read(dst *metric.Run, mint, maxt int64) error {
	s.parts.Read(dst, metric.During(mint, maxt))
	history.Tidy(dst, unseen, true)
	return nil
}

// ReadStored is Read with each delta kept apart.
func (s *Series) ReadStored(dst *metric.Run, mint, maxt int64) {
	s.parts.Read(dst, metric.During(mint, maxt))
	history.Tidy(dst, unseen, false)
}

// Bounds returns times between which all of the selected samples lie.
func (s *Series) Bounds() (mint, maxt int64) {
	bounds := s.parts.Bounds().Within(s.during)
	return bounds.MinTime, bounds.MaxTime
}

// Before returns the last sample with a value before t, however old.
func (s *Series) Before(t int64) (metric.Sample, bool, error) {
	parts := s.parts
	if !s.hasAllPartsBefore(t) {
		parts = s.querier.view.Of(s.labels)
	}
	previous, ok := parts.Before(metric.FirstKey(t))
	return previous, ok, nil
}

// hasAllPartsBefore reports whether the selection found all that the store holds of the series before t. It saves
// looking the series up in each layer.
func (s *Series) hasAllPartsBefore(t int64) bool {
	if t > s.during.MaxTime {
		return false
	}
	// A layer that gave no part has nothing in the selected time, but one that begins before it may have something there.
	unknown, view := 0, s.querier.view
	for _, l := range view.Layers {
		if l.MinTime < s.during.MinTime {
			unknown++
		}
	}
	for _, generation := range view.View.Periods {
		if generation.MinTime < s.during.MinTime {
			unknown++
		}
	}
	for _, p := range s.parts {
		if p.Bounds().MinTime < s.during.MinTime {
			unknown--
		}
	}
	return unknown == 0
}

// unseen marks the samples that readers do not get.
const unseen = metric.Void | metric.Hidden
