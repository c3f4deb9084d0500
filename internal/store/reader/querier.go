// Package reader answers queries of the store, through the interfaces of Prometheus's storage package.
package reader

import (
	"context"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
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
