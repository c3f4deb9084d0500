package reader

import (
	"context"
	"maps"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/store/index"
)

// lookUp is a way to find names or values of labels.
type lookUp struct {
	// inIndex yields those of some series, or of all if among is nil.
	inIndex func(src index.Source, among *roaring.Bitmap, yield func(string))
	// inLabel returns the one that a label has, or "".
	inLabel func(labels.Label) string
}

func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.collect(ctx, hints, matchers, lookUp{inIndex: index.NamesOf, inLabel: func(l labels.Label) string { return l.Name }})
}

func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	if q.view.View.Overlaps(q.during) {
		q.view.Head.Index.SortValues(name)
	}
	return q.collect(ctx, hints, matchers, lookUp{
		inIndex: func(src index.Source, among *roaring.Bitmap, yield func(string)) {
			index.ValuesOf(src, among, name, yield)
		},
		inLabel: func(l labels.Label) string {
			if l.Name != name {
				return ""
			}
			return l.Value
		},
	})
}

// collect gathers texts from the index of each layer that overlaps the querier's time. Where part of an
// index is lost, it also takes them from each series, because one lost label would hide all that follow it.
func (q *querier) collect(ctx context.Context, hints *storage.LabelHints, matchers []*labels.Matcher, find lookUp) ([]string, annotations.Annotations, error) {
	var texts sortedTexts
	if hints != nil {
		texts.limit = hints.Limit
	}
	for _, l := range q.view.Layers {
		if !l.Overlaps(q.during) {
			continue
		}
		src := l.Block.Index()
		var among *roaring.Bitmap
		if len(matchers) > 0 || len(l.Deletions) > 0 {
			var err error
			among, err = l.SelectSeries(ctx, src, q.during, matchers)
			if err != nil {
				return nil, nil, err
			}
		}
		find.inIndex(src, among, texts.add)
		if l.Block.IndexLossy() {
			if among == nil {
				among = src.All()
			}
			texts.added = slices.AppendSeq(texts.added, maps.Keys(index.Scan(src, among, find.inLabel)))
		}
		texts.merge()
	}
	if q.view.View.Overlaps(q.during) {
		var among *roaring.Bitmap
		if len(matchers) > 0 {
			var err error
			among, err = q.view.SelectSlots(ctx, q.during, matchers)
			if err != nil {
				return nil, nil, err
			}
		}
		find.inIndex(&q.view.Head.Index, among, texts.add)
		texts.merge()
	}
	return texts.sorted, q.Warnings(), nil
}

// sortedTexts is the union of several lists, most of which come in order.
type sortedTexts struct {
	// limit is how many of the first texts to keep, or 0 for all.
	limit int
	// added holds the list that is being gathered, in any order and with repeats.
	sorted, added []string
}

func (t *sortedTexts) add(text string) { t.added = append(t.added, text) }

// merge moves the added texts to the sorted ones.
func (t *sortedTexts) merge() {
	slices.Sort(t.added)
	earlier, added := t.sorted, slices.Compact(t.added)
	union := slices.Grow([]string(nil), max(len(earlier), len(added)))
	for _, text := range added {
		for len(earlier) > 0 && earlier[0] < text {
			union, earlier = append(union, earlier[0]), earlier[1:]
		}
		if len(earlier) == 0 || earlier[0] != text {
			union = append(union, text)
		}
	}
	t.sorted, t.added = append(union, earlier...), t.added[:0]
	if t.limit > 0 {
		t.sorted = t.sorted[:min(len(t.sorted), t.limit)]
	}
}
