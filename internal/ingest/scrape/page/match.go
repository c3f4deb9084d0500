package page

import (
	"fmt"
	"hash/maphash"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// matching is the memory for comparing a page with the last layout.
type matching struct {
	// entries are those of the page, and are only filled in if it differs.
	entries []seenEntry
	// newText holds the keys and shapes that the last layout lacks.
	newText []byte
	places  table
}

// seenEntry is an entry of the page being read.
type seenEntry struct {
	entry
	// lastSlot is where the last page had the same entry, or none.
	lastSlot int32
	// offset is where the page has it, or none if that was not noted.
	offset int
}

// match scans the page and reports whether it has the last layout. If not, it fills in w.entries,
// with the facts of those that the last layout has too.
func (w *work) match(last *layout) (same bool, err error) {
	if last.format != w.format {
		last = &layout{}
	}
	s, matched := &w.scanner, 0
	// The fast path: each entry is the next of the last page.
	for at, placed := range last.segments {
		text, from := placed.text, uint32(0)
		for i, end := range placed.ends {
			if !s.Next(text[from:end.key]) {
				w.recall(last, matched+i)
				return false, s.Err()
			}
			if !s.Expected || string(s.Shape) != string(text[end.key:end.shape]) {
				w.recall(last, matched+i)
				return false, w.matchRest(last, placeOf(at, i))
			}
			from = end.shape
		}
		matched += len(placed.ends)
	}
	if !s.Next(nil) {
		return last.format == w.format, s.Err()
	}
	w.recall(last, matched)
	return false, w.matchRest(last, placeOf(len(last.segments), 0))
}

// recall makes the first n entries of the last layout those of the page.
func (w *work) recall(last *layout, n int) {
	w.entries = resized(w.entries, n)
	for rest, segments := w.entries, last.segments; len(rest) > 0; segments = segments[1:] {
		count := min(len(rest), len(segments[0].ends))
		for i := range count {
			e := &rest[i]
			segments[0].load(&e.entry, i)
			e.lastSlot, e.offset = e.slot, none
		}
		rest = rest[count:]
	}
}

// matchRest goes on from an entry, already scanned, that is not the expected one. After each entry
// that the last layout has anywhere, it expects the one that followed there.
func (w *work) matchRest(last *layout, expected place) error {
	w.indexPlaces(last)
	w.newText = w.newText[:0]
	s := &w.scanner
	for isExpected := false; ; {
		if len(w.entries) == exposition.MaxValues {
			return fmt.Errorf("the page has more than %d entries", exposition.MaxValues)
		}
		if w.settings.isFarOverLimit(len(s.Values)) {
			return fmt.Errorf("%w: the page has at least %d values and sample_limit is %d", ErrSampleLimit, len(s.Values), w.settings.SampleLimit)
		}
		values := s.Shape.Len()
		if err := w.spend(max(values, 1), len(s.Key)); err != nil {
			return s.ErrorAt(s.Offset, err)
		}
		w.entries = append(w.entries, seenEntry{lastSlot: none, offset: s.Offset})
		e, found := &w.entries[len(w.entries)-1], expected
		if !isExpected {
			found = w.lookUp(last, e)
		}
		if found != none {
			at, i := found.split()
			last.segments[at].load(&e.entry, i)
			if e.lastSlot, expected = e.slot, found+1; i+1 == len(last.segments[at].ends) {
				expected = placeOf(at+1, 0)
			}
		}
		e.slot = int32(len(s.Values) - values)

		var key, shape []byte
		if at, i := expected.split(); at < len(last.segments) {
			key, shape = last.segments[at].textOf(i)
		}
		if !s.Next(key) {
			return s.Err()
		}
		isExpected = s.Expected && string(s.Shape) == string(shape)
	}
}

func (w *work) indexPlaces(last *layout) {
	w.places.reset(last.entries)
	for at, placed := range last.segments {
		for i := range placed.facts {
			w.places.add(placed.facts[i].hash, int32(placeOf(at, i)))
		}
	}
}

// lookUp finds the scanner's entry in the last layout. Failing that, it gives e a copy of the text.
func (w *work) lookUp(last *layout, e *seenEntry) place {
	s := &w.scanner
	if e.hash = maphash.Bytes(seed, s.Key); len(s.Shape) > 0 {
		e.hash = mix(e.hash, maphash.Bytes(seed, s.Shape))
	}
	if found := place(w.places.get(e.hash)); found != none {
		at, i := found.split()
		if key, shape := last.segments[at].textOf(i); string(key) == string(s.Key) && string(shape) == string(s.Shape) {
			return found
		}
	}
	from := len(w.newText)
	w.newText = append(append(w.newText, s.Key...), s.Shape...)
	e.key, e.shape = w.newText[from:from+len(s.Key)], w.newText[from+len(s.Key):]
	return none
}

// errorAt adds the place of an entry to an error.
func (w *work) errorAt(e *seenEntry, err error) error {
	if e.offset == none {
		return err
	}
	return w.scanner.ErrorAt(e.offset, err)
}
