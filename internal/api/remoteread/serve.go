package remoteread

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// ClassicChunks encodes a source's samples in the chunks that every client can read. It leaves out
// the starts, since Prometheus's encoder picks a newer encoding for any sample that has one.
func ClassicChunks(source storage.Queryable) storage.SampleAndChunkQueryable {
	return classicChunks{source}
}

type classicChunks struct{ storage.Queryable }

func (c classicChunks) ChunkQuerier(mint, maxt int64) (storage.ChunkQuerier, error) {
	q, err := c.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return chunkQuerier{q}, nil
}

type chunkQuerier struct{ storage.Querier }

func (q chunkQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.ChunkSeriesSet {
	return storage.NewSeriesSetToChunkSet(startlessSet{q.Querier.Select(ctx, sorted, hints, matchers...)})
}

type startlessSet struct{ storage.SeriesSet }

func (s startlessSet) At() storage.Series { return startlessSeries{s.SeriesSet.At()} }

type startlessSeries struct{ storage.Series }

func (s startlessSeries) Iterator(chunkenc.Iterator) chunkenc.Iterator {
	return startlessIterator{s.Series.Iterator(nil)}
}

type startlessIterator struct{ chunkenc.Iterator }

func (startlessIterator) AtST() int64 { return 0 }
