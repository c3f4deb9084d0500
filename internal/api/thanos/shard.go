package thanos

import (
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/query/kernel"
)

// shard is the node's data as Thanos sees it: each series bears the external labels, but for those
// that only tell replicas apart. A series' own label of such a name is data, and stays.
type shard struct {
	source          storage.Queryable
	labels, replica labels.Labels
}

func (n *Node) shardWithout(replicaLabels []string) (shard, error) {
	external := *n.external.Load()
	s := shard{n.source, labels.NewBuilder(external).Del(replicaLabels...).Labels(), external.MatchLabels(true, replicaLabels...)}
	if s.labels.IsEmpty() {
		return s, refusal(fmt.Sprintf("this node's external labels, %s, are all replica labels: add one that names its shard", external))
	}
	return s, nil
}

func (s shard) Querier(mint, maxt int64) (storage.Querier, error) {
	q, err := s.source.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	return &shardQuerier{q, s.labels, s.replica}, nil
}

type shardQuerier struct {
	storage.Querier
	external, replica labels.Labels
}

// forSource returns the matchers that are not about external labels, and whether the others all hold.
func (q *shardQuerier) forSource(matchers []*labels.Matcher) (rest []*labels.Matcher, hold bool, err error) {
	for _, m := range matchers {
		if m.Matches(q.replica.Get(m.Name)) != m.Matches("") {
			return nil, false, refusal(fmt.Sprintf("%s selects by a replica label, so the answer would depend on which replica Thanos asks", m))
		}
		if !q.external.Has(m.Name) {
			rest = append(rest, m)
		} else if !m.Matches(q.external.Get(m.Name)) {
			return nil, false, nil
		}
	}
	return rest, true, nil
}

func (q *shardQuerier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	matchers, hold, err := q.forSource(matchers)
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	if !hold {
		return storage.EmptySeriesSet()
	}
	if len(matchers) == 0 {
		matchers = []*labels.Matcher{labels.MustNewMatcher(labels.MatchRegexp, model.MetricNameLabel, ".*")}
	}
	set := &labelledSet{SeriesSet: q.Querier.Select(ctx, false, hints, matchers...), builder: labels.NewBuilder(labels.EmptyLabels())}
	q.external.Range(func(l labels.Label) { set.external = append(set.external, l) })
	if sorted {
		return &sortedSet{SeriesSet: set} // more labels can change the order
	}
	return set
}

func (q *shardQuerier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	matchers, hold, err := q.forSource(matchers)
	if !hold {
		return nil, nil, err
	}
	names, warnings, err := q.Querier.LabelNames(ctx, hints, matchers...)
	if len(names) > 0 {
		q.external.Range(func(l labels.Label) { names = append(names, l.Name) })
		slices.Sort(names)
	}
	return slices.Compact(names), warnings, err
}

func (q *shardQuerier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	matchers, hold, err := q.forSource(matchers)
	if !hold {
		return nil, nil, err
	}
	if !q.external.Has(name) {
		return q.Querier.LabelValues(ctx, name, hints, matchers...)
	}
	some, warnings, err := q.Querier.LabelNames(ctx, &storage.LabelHints{Limit: 1}, matchers...)
	if len(some) == 0 {
		return nil, warnings, err
	}
	return []string{q.external.Get(name)}, warnings, err
}

// Warnings passes on the damage that the source found while its series were read.
func (q *shardQuerier) Warnings() annotations.Annotations {
	if source, ok := q.Querier.(interface {
		Warnings() annotations.Annotations
	}); ok {
		return source.Warnings()
	}
	return nil
}

// labelledSet adds the external labels to each series.
type labelledSet struct {
	storage.SeriesSet
	external []labels.Label
	builder  *labels.Builder

	current storage.Series
	clash   error
}

func (s *labelledSet) Next() bool {
	if s.clash != nil || !s.SeriesSet.Next() {
		return false
	}
	series := s.SeriesSet.At()
	own := series.Labels()
	s.builder.Reset(own)
	for _, l := range s.external {
		// To keep the series' value would let Thanos drop it as another node's replica; to replace it would merge series.
		if value := own.Get(l.Name); value != "" && value != l.Value {
			s.clash = refusal(fmt.Sprintf("the series %s has a label %q of its own, and the node has the external label %[2]s=%q: rename one of them", own, l.Name, l.Value))
			return false
		}
		s.builder.Set(l.Name, l.Value)
	}
	labelled := labelledSeries{series, s.builder.Labels()}
	switch columns := series.(type) {
	case kernel.Chunked:
		s.current = &labelledChunks{labelled, columns}
	case kernel.Columnar:
		s.current = &labelledColumns{labelled, columns}
	default:
		s.current = labelled
	}
	return true
}

func (s *labelledSet) At() storage.Series { return s.current }

func (s *labelledSet) Err() error {
	if s.clash != nil {
		return s.clash
	}
	return s.SeriesSet.Err()
}

type labelledSeries struct {
	storage.SampleIterable
	labels labels.Labels
}

func (s labelledSeries) Labels() labels.Labels { return s.labels }

// labelledColumns keeps the columns within reach of the kernels, as only they tell which samples are deltas.
type labelledColumns struct {
	labelledSeries
	kernel.Columnar
}

// labelledChunks does the same for the summaries of chunks.
type labelledChunks struct {
	labelledSeries
	kernel.Chunked
}

type sortedSet struct {
	storage.SeriesSet
	all  []storage.Series
	next int
}

func (s *sortedSet) Next() bool {
	if s.next == 0 {
		for s.SeriesSet.Next() {
			s.all = append(s.all, s.SeriesSet.At())
		}
		slices.SortFunc(s.all, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	}
	s.next++
	return s.next <= len(s.all) && s.Err() == nil
}

func (s *sortedSet) At() storage.Series { return s.all[s.next-1] }
