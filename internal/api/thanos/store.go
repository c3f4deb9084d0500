package thanos

import (
	"context"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

const errChunks = refusal("Thanos asked for raw samples, and would count them without their starts. " +
	"It must run with --query.mode=distributed, and even then cannot hand every query to the nodes: " +
	"rewrite this one, or accept such counts with Onset's --thanos.allow-chunks")

// selection is what the requests of the Store service have in common.
type selection interface {
	GetMinTime() int64
	GetMaxTime() int64
	GetMatchers() []*wire.Matcher
	GetReplicaLabels() []string
	GetLimit() int64
}

func (n *Node) open(r selection) (data shard, matchers []*labels.Matcher, err error) {
	for _, m := range r.GetMatchers() {
		kind := labels.MatchType(m.Type)
		if kind < labels.MatchEqual || kind > labels.MatchNotRegexp {
			return data, nil, invalid(fmt.Errorf("the matcher of %q has the unknown type %d", m.Name, m.Type))
		}
		matcher, err := labels.NewMatcher(kind, m.Name, m.Value)
		if err != nil {
			return data, nil, invalid(fmt.Errorf("the matcher of %q: %w", m.Name, err))
		}
		matchers = append(matchers, matcher)
	}
	data, err = n.shardWithout(r.GetReplicaLabels())
	return data, matchers, err
}

func limitOf(r selection) int {
	if r.GetLimit() <= 0 {
		return math.MaxInt
	}
	return int(r.GetLimit())
}

func (n *Node) series(r *wire.SeriesRequest, stream grpc.ServerStream) error {
	if !r.SkipChunks && n.opts.Chunks == nil {
		return errChunks
	}
	data, matchers, err := n.open(r)
	if err != nil {
		return err
	}
	ctx, hints := stream.Context(), &storage.SelectHints{Start: r.MinTime, End: r.MaxTime}
	if r.SkipChunks {
		hints.Func = "series"
		q, err := data.Querier(r.MinTime, r.MaxTime)
		if err != nil {
			return err
		}
		defer q.Close()
		return sendSeries(r, stream, q.Select(ctx, true, hints, matchers...), func(storage.Series) ([]*wire.Chunk, error) { return nil, nil })
	}
	q, err := n.opts.Chunks(data).ChunkQuerier(r.MinTime, r.MaxTime)
	if err != nil {
		return err
	}
	defer q.Close()
	return sendSeries(r, stream, q.Select(ctx, true, hints, matchers...), wireChunks)
}

// seriesSet is a storage.SeriesSet or a storage.ChunkSeriesSet.
type seriesSet[S storage.Labels] interface {
	Next() bool
	At() S
	Err() error
	Warnings() annotations.Annotations
}

func sendSeries[S storage.Labels](r *wire.SeriesRequest, stream grpc.ServerStream, set seriesSet[S], chunksOf func(S) ([]*wire.Chunk, error)) error {
	out := batcher{size: r.BatchSize, send: func(series []byte, batch *wire.Batch) error {
		return stream.SendMsg(&wire.SeriesResponse{Series: series, Batch: batch})
	}}
	for left := limitOf(r); left > 0 && set.Next(); {
		chunks, err := chunksOf(set.At())
		if err != nil {
			return err
		}
		if len(chunks) == 0 && !r.SkipChunks {
			continue
		}
		encoded, err := proto.Marshal(&wire.Series{Labels: wireLabels(set.At().Labels()), Chunks: chunks})
		if err != nil {
			return err
		}
		if err := out.add(encoded); err != nil {
			return err
		}
		left--
	}
	if err := set.Err(); err != nil {
		return err
	}
	for _, text := range annotationTexts(set.Warnings(), "") {
		if err := stream.SendMsg(&wire.SeriesResponse{Warning: text}); err != nil {
			return err
		}
	}
	return out.flush()
}

var wireEncodings = map[chunkenc.Encoding]int32{chunkenc.EncXOR: 0, chunkenc.EncHistogram: 1, chunkenc.EncFloatHistogram: 2}

func wireChunks(series storage.ChunkSeries) ([]*wire.Chunk, error) {
	var chunks []*wire.Chunk
	it := series.Iterator(nil)
	for it.Next() {
		c := it.At()
		encoding, known := wireEncodings[c.Chunk.Encoding()]
		if !known {
			return nil, fmt.Errorf("%s has a chunk in the encoding %s, which Thanos cannot read", series.Labels(), c.Chunk.Encoding())
		}
		chunks = append(chunks, &wire.Chunk{MinTime: c.MinTime, MaxTime: c.MaxTime, Raw: &wire.Chunk_Samples{Encoding: encoding, Data: c.Chunk.Bytes()}})
	}
	return chunks, it.Err()
}

func (n *Node) labelNames(ctx context.Context, r *wire.LabelNamesRequest) (*wire.LabelsResponse, error) {
	return n.listLabels(r, func(q storage.Querier, hints *storage.LabelHints, matchers []*labels.Matcher) ([]string, annotations.Annotations, error) {
		return q.LabelNames(ctx, hints, matchers...)
	})
}

func (n *Node) labelValues(ctx context.Context, r *wire.LabelValuesRequest) (*wire.LabelsResponse, error) {
	return n.listLabels(r, func(q storage.Querier, hints *storage.LabelHints, matchers []*labels.Matcher) ([]string, annotations.Annotations, error) {
		return q.LabelValues(ctx, r.Name, hints, matchers...)
	})
}

func (n *Node) listLabels(
	r selection, list func(storage.Querier, *storage.LabelHints, []*labels.Matcher) ([]string, annotations.Annotations, error),
) (*wire.LabelsResponse, error) {
	data, matchers, err := n.open(r)
	if err != nil {
		return nil, err
	}
	q, err := data.Querier(r.GetMinTime(), r.GetMaxTime())
	if err != nil {
		return nil, err
	}
	defer q.Close()
	texts, warnings, err := list(q, &storage.LabelHints{Limit: limitOf(r)}, matchers)
	if err != nil {
		return nil, err
	}
	return &wire.LabelsResponse{Texts: texts[:min(len(texts), limitOf(r))], Warnings: annotationTexts(warnings, "")}, nil
}
