package operator

import (
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// earlierSamples finds the sample before a call's bounds in storage that has only iterators. The
// first series that needs one causes one more selection, back to where no count can change.
type earlierSamples struct {
	node     *node
	call     *kernel.Call
	matchers []*labels.Matcher

	once     sync.Once
	bySeries map[string]metric.Sample
	err      error
}

func (s *earlierSamples) find(series labels.Labels) (metric.Sample, bool, error) {
	s.once.Do(func() { s.err = s.load() })
	sample, found := s.bySeries[string(series.Bytes(nil))]
	return sample, found, s.err
}

func (s *earlierSamples) load() error {
	hints := &storage.SelectHints{Start: s.call.Horizon(), End: s.call.Mint - 1}
	source, err := s.node.e.Source.Querier(hints.Start, hints.End)
	if err != nil {
		return err
	}
	defer source.Close()
	defer func() { s.node.annotateAll(lateWarnings(source)) }()

	s.bySeries = map[string]metric.Sample{}
	var run metric.Run
	var it chunkenc.Iterator
	// A querier may reorder the matchers that it is given.
	set := source.Select(s.node.e.ctx, false, hints, slices.Clone(s.matchers)...)
	for set.Next() {
		if err := s.node.e.ctx.Err(); err != nil {
			return err
		}
		series := set.At()
		it = series.Iterator(it)
		if err := kernel.ReadIterator(&run, it, hints.Start, hints.End); err != nil {
			return err
		}
		for i := run.Len() - 1; i >= 0; i-- {
			if sample := run.At(i); sample.HasValue() {
				s.bySeries[string(series.Labels().Bytes(nil))] = sample
				break
			}
		}
	}
	s.node.annotateAll(set.Warnings())
	return set.Err()
}
