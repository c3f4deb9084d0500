package page

import (
	"iter"

	"github.com/prometheus/prometheus/scrape"
)

var _ scrape.MetricMetadataStore = (*Reader)(nil)

// declarations yields the family after each declaration of the last stored page. The last of a
// name is the fullest.
func (r *Reader) declarations() iter.Seq[scrape.MetricMetadata] {
	return func(yield func(scrape.MetricMetadata) bool) {
		for _, placed := range r.published.Load().segments {
			for _, scope := range placed.scopes {
				f := &scope.Family
				if f.Name != "" && !yield(scrape.MetricMetadata{MetricFamily: f.Name, Type: f.Type, Help: f.Help, Unit: f.Unit}) {
					return
				}
			}
		}
	}
}

// ListMetadata returns the families that the last stored page declared.
func (r *Reader) ListMetadata() []scrape.MetricMetadata {
	var list []scrape.MetricMetadata
	places := map[string]int{}
	for family := range r.declarations() {
		if place, seen := places[family.MetricFamily]; seen {
			list[place] = family
		} else {
			places[family.MetricFamily] = len(list)
			list = append(list, family)
		}
	}
	return list
}

// GetMetadata returns one family of ListMetadata.
func (r *Reader) GetMetadata(name string) (found scrape.MetricMetadata, ok bool) {
	for family := range r.declarations() {
		if family.MetricFamily == name {
			found, ok = family, true
		}
	}
	return found, ok
}

// SizeMetadata is the number of bytes in the types, units and help of ListMetadata.
func (r *Reader) SizeMetadata() int {
	size := 0
	for _, family := range r.ListMetadata() {
		size += len(family.Type) + len(family.Unit) + len(family.Help)
	}
	return size
}

// LengthMetadata is the number of families in ListMetadata.
func (r *Reader) LengthMetadata() int { return len(r.ListMetadata()) }
