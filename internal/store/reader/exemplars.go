package reader

import (
	"cmp"
	"context"
	"fmt"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxQueriedExemplars bounds the memory of one query. Prometheus holds a tenth as many in all.
const maxQueriedExemplars = 1_000_000

var errTooManyExemplars = fmt.Errorf("the query matches over %d exemplars: ask for fewer series or less time", maxQueriedExemplars)

// ExemplarQuerier implements storage.ExemplarQueryable.
func (r *Reader) ExemplarQuerier(ctx context.Context) (storage.ExemplarQuerier, error) {
	return exemplarQuerier{ctx: ctx, reader: r}, nil
}

type exemplarQuerier struct {
	ctx    context.Context
	reader *Reader
}

func (q exemplarQuerier) Select(start, end int64, selectors ...[]*labels.Matcher) ([]exemplar.QueryResult, error) {
	v, err := q.reader.open()
	if err != nil {
		return nil, err
	}
	during := metric.During(start, end)
	source := &querier{view: v, during: during}
	defer source.Close()
	sets := make([]storage.SeriesSet, len(selectors))
	for i, matchers := range selectors {
		sets[i] = source.newSelection(q.ctx, criteria{during: during, matchers: matchers, sorted: true, withoutSamples: true})
	}
	all := storage.NewMergeSeriesSet(sets, 0, func(same ...storage.Series) storage.Series { return same[0] })
	results, total := []exemplar.QueryResult{}, 0
	for all.Next() {
		s := all.At().(*Series)
		if exemplars := s.parts.Exemplars(during); len(exemplars) > 0 {
			total += len(exemplars)
			if total > maxQueriedExemplars {
				return nil, errTooManyExemplars
			}
			results = append(results, exemplar.QueryResult{SeriesLabels: s.labels, Exemplars: exemplars})
		}
	}
	return results, cmp.Or(all.Err(), q.ctx.Err())
}
