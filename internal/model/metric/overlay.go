package metric

import "sync"

var overlayRuns = sync.Pool{New: func() any { return new(Run) }}

// Overlay merges the samples from index upper on into those before. Each half is in order. Where both have a
// sample with one key, that of the upper half wins.
func (r *Run) Overlay(upper int) {
	if upper == 0 || upper == r.Len() || r.KeyAt(upper-1).Before(r.KeyAt(upper)) {
		return
	}
	merged := overlayRuns.Get().(*Run)
	defer overlayRuns.Put(merged)
	merged.Reset()
	lowerHalf := r.Slice(0, upper)
	first := lowerHalf.Search(0, r.KeyAt(upper))
	for i, j := first, upper; i < upper || j < r.Len(); {
		order := -1
		if i == upper {
			order = 1
		} else if j < r.Len() {
			order = r.KeyAt(i).Compare(r.KeyAt(j))
		}
		taken := i
		if order <= 0 {
			i++
		}
		if order >= 0 {
			taken = j
			j++
		}
		s := r.At(taken)
		merged.Append(&s)
	}
	r.Truncate(first + merged.Len())
	for i := range merged.Len() {
		s := merged.At(i)
		r.Set(first+i, &s)
	}
}
