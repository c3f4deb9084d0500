// Package index finds series by their labels. It has the selection that the head and blocks share,
// and the head's own index, which interns every name and value.
package index

import (
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
)

// Source is an inverted index over numbered series. A pair is one label name with one value.
type Source interface {
	// All returns every series, in a bitmap that the caller may change.
	All() *roaring.Bitmap
	// Names returns the label names in any order.
	Names() []string
	// Pair finds a pair's number.
	Pair(name, value string) (pair uint32, ok bool)
	// Values yields the values of a name in any order.
	Values(name string, yield func(value string, pair uint32) bool)
	// ValueCount is the number of values that a name has.
	ValueCount(name string) int
	// Meets reports whether any of some series has a pair.
	Meets(pair uint32, series *roaring.Bitmap) bool
	// AddSeries adds the series that have a pair to a union.
	AddSeries(dst *Union, pair uint32)
	// Build replaces what b holds by the labels of a series.
	Build(series uint32, b *Builder)
	// Value returns that of one label of a series, or "".
	Value(series uint32, name string) string
}

// fewSeries is a number of series that are cheap to look at one by one.
const fewSeries = 512

// Select returns the series that satisfy all matchers. The caller may change the bitmap.
func Select(ctx context.Context, src Source, matchers []*labels.Matcher) (*roaring.Bitmap, error) {
	ordered := slices.Clone(matchers)
	slices.SortStableFunc(ordered, func(a, b *labels.Matcher) int { return cost(a) - cost(b) })

	var selected *roaring.Bitmap
	if memory, ok := src.(*Memory); ok {
		selected, ordered = memory.selectEqual(ordered)
	}
	for _, m := range ordered {
		if matchesAll(m) {
			continue
		}
		if selected != nil && listedValues(m) == nil && areFew(selected, src, m.Name) {
			selected = filter(src, selected, m)
			continue
		}
		// A series without the label has the value "", so a matcher that takes "" can only exclude.
		excludes := m.Matches("")
		found, err := withValues(ctx, src, m, !excludes)
		switch {
		case err != nil:
			return nil, err
		case excludes && selected == nil:
			selected = src.All()
			selected.AndNot(found)
		case excludes:
			selected.AndNot(found)
		case selected == nil:
			selected = found
		default:
			selected.And(found)
		}
	}
	if selected == nil {
		return src.All(), nil
	}
	return selected, nil
}

// areFew reports whether testing each of some series is cheaper than testing each value of a name.
func areFew(series *roaring.Bitmap, src Source, name string) bool {
	count := series.GetCardinality()
	return count <= fewSeries || 2*count < uint64(src.ValueCount(name))
}

// cost puts look-ups before scans, and matchers that can only exclude last.
func cost(m *labels.Matcher) int {
	switch {
	case m.Matches(""):
		return 2
	case listedValues(m) == nil:
		return 1
	default:
		return 0
	}
}

func matchesAll(m *labels.Matcher) bool { return m.Type == labels.MatchRegexp && m.Value == ".*" }

// listedValues returns the only values on which a matcher differs from its verdict on "", or nil if
// they have to be searched for.
func listedValues(m *labels.Matcher) []string {
	values := []string{m.Value}
	if m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp {
		values = m.SetMatches()
	}
	if len(values) == 0 || slices.Contains(values, "") {
		return nil
	}
	return values
}

// withValues returns the series that have the matcher's label with a value on which its verdict is
// the wanted one.
func withValues(ctx context.Context, src Source, m *labels.Matcher, want bool) (*roaring.Bitmap, error) {
	var union Union
	if values := listedValues(m); values != nil {
		for _, value := range values {
			if pair, ok := src.Pair(m.Name, value); ok {
				src.AddSeries(&union, pair)
			}
		}
		return union.Bitmap(), nil
	}
	tested := 0
	src.Values(m.Name, func(value string, pair uint32) bool {
		if m.Matches(value) == want {
			src.AddSeries(&union, pair)
		}
		tested++
		return tested%1024 != 0 || ctx.Err() == nil
	})
	return union.Bitmap(), ctx.Err()
}

func filter(src Source, series *roaring.Bitmap, m *labels.Matcher) *roaring.Bitmap {
	kept := roaring.New()
	for id := range roaring.Values(series) {
		if m.Matches(src.Value(id, m.Name)) {
			kept.Add(id)
		}
	}
	return kept
}

// Matches reports whether a label set satisfies all matchers.
func Matches(ls labels.Labels, matchers []*labels.Matcher) bool {
	return !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches(ls.Get(m.Name)) })
}

// Labels returns the labels of a series, using b as working memory.
func Labels(src Source, series uint32, b *Builder) labels.Labels {
	src.Build(series, b)
	return b.Labels()
}

// Borrow is Labels for a result that is valid only until b is used again.
func Borrow(src Source, series uint32, b *Builder) labels.Labels {
	src.Build(series, b)
	return b.Borrow()
}
