package remoteread

import (
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// selection is the series of the store and of the remote servers, each once.
type selection struct {
	querier    *querier
	local      storage.SeriesSet
	sorted     bool
	mint, maxt int64
	// within is the remote samples of the selected time. Those before it are fetched only if a count needs them.
	within, before func() reply

	joined bool
	series []storage.Series
	next   int
}

func (s *selection) Next() bool {
	if !s.joined {
		s.joined = true
		s.join()
	}
	s.next++
	return s.next <= len(s.series) && s.Err() == nil
}

func (s *selection) join() {
	remote := s.within()
	for s.local.Next() {
		local := s.local.At().(localSeries)
		key := keyOf(local.Labels())
		s.series = append(s.series, &joinedSeries{localSeries: local, remote: remote[key], selection: s})
		delete(remote, key)
	}
	// The order is fixed even if none was asked for, so that floats always add up alike.
	for _, key := range slices.Sorted(maps.Keys(remote)) {
		s.series = append(s.series, remote[key])
	}
	if s.sorted {
		slices.SortFunc(s.series, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	}
}

func (s *selection) At() storage.Series                { return s.series[s.next-1] }
func (s *selection) Err() error                        { return s.local.Err() }
func (s *selection) Warnings() annotations.Annotations { return s.querier.Warnings() }
