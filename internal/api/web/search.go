package web

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// searchable gives a store the fuzzy search of /api/v1/search, on top of its label look-ups.
type searchable struct {
	storage.SampleAndChunkQueryable
}

func (s searchable) Querier(mint, maxt int64) (storage.Querier, error) {
	q, err := s.SampleAndChunkQueryable.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return searcher{q}, nil
}

type searcher struct{ storage.Querier }

func (s searcher) SearchLabelNames(ctx context.Context, hints *storage.SearchHints, ms ...*labels.Matcher) storage.SearchResultSet {
	names, warnings, err := s.LabelNames(ctx, nil, ms...)
	return ranked(names, hints, warnings, err)
}

func (s searcher) SearchLabelValues(ctx context.Context, name string, hints *storage.SearchHints, ms ...*labels.Matcher) storage.SearchResultSet {
	values, warnings, err := s.LabelValues(ctx, name, nil, ms...)
	return ranked(values, hints, warnings, err)
}

func ranked(values []string, hints *storage.SearchHints, warnings annotations.Annotations, err error) storage.SearchResultSet {
	if err != nil {
		return storage.ErrSearchResultSet(err, warnings)
	}
	return storage.NewSearchResultSetFromSlice(storage.ApplySearchHints(values, hints), warnings)
}
