package store

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/store/index"
)

var (
	_ storage.Storage           = (*Store)(nil)
	_ storage.ExemplarQueryable = (*Store)(nil)
)

type querier struct {
	view   *view
	during period
	close  func()
}

// Querier implements storage.Queryable.
func (s *Store) Querier(mint, maxt int64) (storage.Querier, error) {
	v, err := s.openView()
	if err != nil {
		return nil, err
	}
	return &querier{view: v, during: period{mint, maxt}, close: sync.OnceFunc(v.close)}, nil
}

func (q *querier) Close() error {
	q.close()
	return nil
}

// Warnings names the damaged blocks that the querier's time touches, as far as they are known by now.
func (q *querier) Warnings() annotations.Annotations { return q.view.damageWarnings(q.during) }

func (q *querier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	during := q.during
	if hints != nil {
		during = period{hints.Start, hints.End}
	}
	all, err := q.view.selectSeries(ctx, during, matchers, func(p part) bool { return p.overlaps(during) })
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	for _, s := range all {
		s.during = during
	}
	if sorted {
		sortSeries(all)
	}
	return &seriesSet{querier: q, rest: all}
}

func sortSeries(all []*series) {
	slices.SortFunc(all, func(a, b *series) int { return labels.Compare(a.labels, b.labels) })
}

type seriesSet struct {
	*querier
	current *series
	rest    []*series
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	s.current, s.rest = s.rest[0], s.rest[1:]
	return true
}

func (s *seriesSet) At() storage.Series { return s.current }
func (s *seriesSet) Err() error         { return nil }

func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.collect(ctx, hints, matchers, index.NamesOf, func(ls labels.Labels, yield func(string)) {
		ls.Range(func(l labels.Label) { yield(l.Name) })
	})
}

func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.collect(ctx, hints, matchers, func(src index.Source, among *roaring.Bitmap, yield func(string)) {
		index.ValuesOf(src, among, name, yield)
	}, func(ls labels.Labels, yield func(string)) {
		if value := ls.Get(name); value != "" {
			yield(value)
		}
	})
}

// collect gathers texts from the index of each layer that overlaps the querier's time. Where part of an
// index is lost, it also takes them from each series, because one lost label would hide all that follow it.
func (q *querier) collect(
	ctx context.Context, hints *storage.LabelHints, matchers []*labels.Matcher,
	from func(index.Source, *roaring.Bitmap, func(string)), fromSeries func(labels.Labels, func(string)),
) ([]string, annotations.Annotations, error) {
	found := map[string]struct{}{}
	add := func(text string) { found[text] = struct{}{} }
	for _, l := range q.view.layers {
		if !l.overlaps(q.during) {
			continue
		}
		src := l.block.Index()
		var among *roaring.Bitmap
		if len(matchers) > 0 || len(l.deleted) > 0 {
			var err error
			if among, err = l.selectSeries(ctx, src, q.during, matchers); err != nil {
				return nil, nil, err
			}
		}
		from(src, among, add)
		if !l.block.IndexLossy() {
			continue
		}
		if among == nil {
			among = src.All()
		}
		var builder labels.ScratchBuilder
		for series := range roaring.Values(among) {
			fromSeries(index.Labels(src, series, &builder), add)
		}
	}
	if err := q.collectHead(ctx, matchers, from, add); err != nil {
		return nil, nil, err
	}
	texts := slices.Sorted(maps.Keys(found))
	if hints != nil && hints.Limit > 0 {
		texts = texts[:min(len(texts), hints.Limit)]
	}
	return texts, q.Warnings(), nil
}

func (q *querier) collectHead(
	ctx context.Context, matchers []*labels.Matcher, from func(index.Source, *roaring.Bitmap, func(string)), yield func(string),
) error {
	s := q.view.store
	s.mu.RLock()
	defer s.mu.RUnlock()
	if len(matchers) == 0 {
		if q.view.headOverlaps(q.during) {
			from(&s.head.Index, nil, yield)
		}
		return nil
	}
	among, err := q.view.selectSlots(ctx, q.during, matchers)
	if err == nil {
		from(&s.head.Index, among, yield)
	}
	return err
}

// ChunkQuerier implements storage.ChunkQueryable, by encoding samples in Prometheus's chunks.
func (s *Store) ChunkQuerier(mint, maxt int64) (storage.ChunkQuerier, error) {
	q, err := s.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return chunkQuerier{q}, nil
}

type chunkQuerier struct{ storage.Querier }

func (q chunkQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.ChunkSeriesSet {
	return storage.NewSeriesSetToChunkSet(q.Querier.Select(ctx, sorted, hints, matchers...))
}
