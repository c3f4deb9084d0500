package reader

import (
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/history"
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
	defer v.Close()
	during := metric.During(start, end)
	var all []*Series
	for _, matchers := range selectors {
		selected, err := selectSeries(q.ctx, v, during, matchers, func(history.Part) bool { return true })
		if err != nil {
			return nil, err
		}
		all = append(all, selected...)
	}
	sortSeries(all)
	results, total := []exemplar.QueryResult{}, 0
	for _, s := range slices.CompactFunc(all, func(a, b *Series) bool { return labels.Equal(a.labels, b.labels) }) {
		if exemplars := s.parts.Exemplars(during); len(exemplars) > 0 {
			total += len(exemplars)
			if total > maxQueriedExemplars {
				return nil, errTooManyExemplars
			}
			results = append(results, exemplar.QueryResult{SeriesLabels: s.labels, Exemplars: exemplars})
		}
	}
	return results, q.ctx.Err()
}
