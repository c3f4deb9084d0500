// Package reader answers queries of the store, through the interfaces of Prometheus's storage package.
package reader

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// Reader opens queriers. It is safe for concurrent use.
type Reader struct {
	catalog  *catalog.Catalog
	head     *head.Head
	isClosed atomic.Bool
}

// New returns a reader of some blocks and a head.
func New(blocks *catalog.Catalog, h *head.Head) *Reader { return &Reader{catalog: blocks, head: h} }

// Close refuses new queriers. Those that are open stay valid.
func (r *Reader) Close() { r.isClosed.Store(true) }

func (r *Reader) open() (*history.Layers, error) {
	layers := history.Open(r.catalog, r.head, r.head.OpenView)
	// This comes second, or the catalog could close in between and give no blocks.
	if r.isClosed.Load() {
		layers.Close()
		return nil, catalog.ErrClosed
	}
	return layers, nil
}

type querier struct {
	view     *history.Layers
	during   metric.Period
	isClosed atomic.Bool
	// indexes keeps each block's reader, since a new one has to unpack all of its metadata again.
	indexes map[*catalog.Layer]*block.Index
}

// Querier implements storage.Queryable.
func (r *Reader) Querier(mint, maxt int64) (storage.Querier, error) {
	v, err := r.open()
	if err != nil {
		return nil, err
	}
	return &querier{view: v, during: metric.During(mint, maxt)}, nil
}

func (q *querier) Close() error {
	if !q.isClosed.Swap(true) {
		q.view.Close()
	}
	return nil
}

// Warnings names the damaged blocks that the querier's time touches, as far as they are known by now.
func (q *querier) Warnings() annotations.Annotations { return q.view.DamageWarnings(q.during) }

// Select implements storage.Querier. The set reads the store as it is advanced, so the querier must stay open.
func (q *querier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	wanted := criteria{during: q.during, matchers: matchers, sorted: sorted}
	if hints != nil {
		wanted.during, wanted.limit = metric.During(hints.Start, hints.End), hints.Limit
	}
	s := q.newSelection(ctx, wanted)
	// The API that lists series asks for the warnings before it takes the series.
	if hints != nil && hints.Func == "series" {
		s.blocks.findDamage(s)
	}
	return s
}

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
	for _, l := range q.view.Layers {
		if !l.Overlaps(q.during) {
			continue
		}
		src := l.Block.Index()
		var among *roaring.Bitmap
		if len(matchers) > 0 || len(l.Deletions) > 0 {
			var err error
			if among, err = l.SelectSeries(ctx, src, q.during, matchers); err != nil {
				return nil, nil, err
			}
		}
		from(src, among, add)
		if !l.Block.IndexLossy() {
			continue
		}
		if among == nil {
			among = src.All()
		}
		var builder index.Builder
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
	if len(matchers) == 0 {
		if q.view.View.Overlaps(q.during) {
			from(&q.view.Head.Index, nil, yield)
		}
		return nil
	}
	among, err := q.view.SelectSlots(ctx, q.during, matchers)
	if err == nil {
		from(&q.view.Head.Index, among, yield)
	}
	return err
}

// ChunkQuerier implements storage.ChunkQueryable, by encoding samples in Prometheus's chunks.
func (r *Reader) ChunkQuerier(mint, maxt int64) (storage.ChunkQuerier, error) {
	q, err := r.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return chunkQuerier{q}, nil
}

type chunkQuerier struct{ storage.Querier }

func (q chunkQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.ChunkSeriesSet {
	return storage.NewSeriesSetToChunkSet(q.Querier.Select(ctx, sorted, hints, matchers...))
}
