package page

import (
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// matching is the memory for comparing a page with the last layout.
type matching struct {
	// entries are those of the page, and are only filled in if it differs. They have slots values.
	entries []seenEntry
	slots   int
	// newValues is how many of those are of entries that the last layout lacks.
	newValues int
	// copies holds the text of such entries, where the page does not.
	copies []byte
	places table
}

// seenEntry is an entry of the page being read.
type seenEntry struct {
	entry
	// lastSlot is where the last page had the same entry, or none.
	lastSlot int32
	// offset is where the page has it, or none if that was not noted.
	offset int32
}

// match scans the page and reports whether it has the last layout. If not, it fills in w.entries,
// with the facts of those that the last layout has too.
func (w *work) match(last *layout) (same bool, err error) {
	if last.format != w.format {
		last = &layout{}
	}
	if err := w.need(last.slots * valueBytes); err != nil {
		return false, err
	}
	w.scanner.Values = slices.Grow(w.scanner.Values, last.slots)
	stop, unexpected, err := w.follow(last, 0)
	if err != nil {
		return false, err
	}
	if !unexpected && stop == last.end() && last.format == w.format {
		return true, nil
	}
	if err := w.recall(last, 0, stop); err != nil || !unexpected {
		return false, err
	}
	return false, w.matchRest(last, stop)
}

// follow scans for as long as each entry is the next of the last layout, from a place on. It returns the
// place that it did not find, and whether the Scanner has another entry instead.
func (w *work) follow(last *layout, from place) (stop place, unexpected bool, err error) {
	s := &w.scanner
	for at, i := from.split(); at < len(last.segments); at, i = at+1, 0 {
		segment := last.segments[at].segment
		for ; ; i++ {
			i = s.ScanExpected(segment.text, segment.ends, i)
			if i == len(segment.ends) {
				break
			}
			key, shape := segment.textOf(i)
			if !s.Next(key) {
				return placeOf(at, i), false, s.Err()
			}
			if !s.Expected || string(s.Shape) != string(shape) {
				return placeOf(at, i), true, nil
			}
			if err := w.needExtras(); err != nil {
				return 0, false, err
			}
		}
	}
	unexpected = s.Next(nil)
	return last.end(), unexpected, s.Err()
}

// recall adds to the page's entries those of the last layout from one place up to another.
func (w *work) recall(last *layout, from, to place) error {
	for ; from < to; from = last.after(from) {
		at, i := from.split()
		e := w.nextEntry()
		last.segments[at].load(&e.entry, i)
		e.lastSlot, e.offset = e.slot, none
		if err := w.admit(e); err != nil {
			return err
		}
	}
	return nil
}

// matchRest goes on from an entry, already scanned, that is not the expected one. After each entry
// that the last layout has anywhere, it expects the one that followed there.
func (w *work) matchRest(last *layout, expected place) error {
	if err := w.need(last.entries * lastEntryBytes); err != nil {
		return err
	}
	w.indexPlaces(last)
	w.spare = w.settings.Memory.Spare()
	for {
		if values := len(w.scanner.Values) + w.skipped; w.settings.isFarOver(w.settings.SampleLimit, values) {
			return fmt.Errorf("%w: the page has at least %d values and sample_limit is %d", ErrSampleLimit, values, w.settings.SampleLimit)
		}
		found, err := w.addUnexpected(last)
		if err != nil {
			return err
		}
		if found != none {
			expected = last.after(found)
		}
		stop, unexpected, err := w.follow(last, expected)
		if err != nil {
			return err
		}
		if err := w.recall(last, expected, stop); err != nil || !unexpected {
			return err
		}
		expected = stop
	}
}

// addUnexpected adds the Scanner's entry to the page's, and returns its place in the last layout, or none.
func (w *work) addUnexpected(last *layout) (place, error) {
	s := &w.scanner
	hash := maphash.Bytes(seed, s.Key)
	if len(s.Shape) > 0 {
		hash = mix(hash, maphash.Bytes(seed, s.Shape))
	}
	found := w.lookUp(last, hash)
	if found == none {
		skipped, err := w.skipNew()
		if err != nil {
			return none, err
		}
		if skipped {
			return none, w.spend(1, len(s.Key))
		}
	}
	if err := w.needExtras(); err != nil {
		return none, err
	}

	e := w.nextEntry()
	*e = seenEntry{lastSlot: none, offset: int32(s.Offset)}
	if found != none {
		at, i := found.split()
		last.segments[at].load(&e.entry, i)
		e.lastSlot = e.slot
		return found, w.admit(e)
	}
	e.hash, e.key, e.shape = hash, s.Key, w.copyOf(s.Shape)
	copied := len(s.Shape)
	if !w.format.IsText() {
		e.key = w.copyOf(s.Key)
		copied += len(s.Key)
	}
	values := s.Shape.Len()
	w.newValues += values
	if err := w.need(copied + keptBytes(s.Key, s.Shape) + values*valueBytes); err != nil {
		return none, err
	}
	return none, w.admit(e)
}

// nextEntry adds an entry of any content.
func (w *work) nextEntry() *seenEntry {
	n := len(w.entries)
	if n == cap(w.entries) {
		// Growing to the likely size of the page leaves far less garbage than append's small steps.
		// The bounds keep the memory in proportion to what has been accounted for.
		likely := float64(n) / w.scanner.Progress()
		more := min(max(int(likely*1.05)-n, n/4, 64), 2*n+64)
		w.entries = slices.Grow(w.entries, more)
	}
	w.entries = w.entries[:n+1]
	return &w.entries[n]
}

// admit gives the newest entry its slots, and holds the page to its limits.
func (w *work) admit(e *seenEntry) error {
	values := e.shape.Len()
	e.slot = int32(w.slots)
	w.slots += values
	if len(w.entries) > exposition.MaxValues {
		return fmt.Errorf("the page has more than %d entries", exposition.MaxValues)
	}
	if err := w.spend(max(values, 1), len(e.key)); err != nil {
		return w.errorAt(e, err)
	}
	return w.need(plannedEntryBytes + values*plannedValueBytes)
}

// copyOf returns a copy that lasts until the call ends.
func (w *work) copyOf(text []byte) []byte {
	const chunkBytes = 64 << 10
	if len(text) > cap(w.copies)-len(w.copies) {
		w.copies = make([]byte, 0, max(len(text), chunkBytes))
	}
	from := len(w.copies)
	w.copies = append(w.copies, text...)
	return w.copies[from:]
}

func (w *work) indexPlaces(last *layout) {
	w.places.reset(last.entries)
	for at, placed := range last.segments {
		for i := range placed.facts {
			w.places.add(placed.facts[i].hash, int32(placeOf(at, i)))
		}
	}
}

// lookUp finds the Scanner's entry in the last layout, or returns none.
func (w *work) lookUp(last *layout, hash uint64) place {
	found := place(w.places.get(hash))
	if found == none {
		return none
	}
	at, i := found.split()
	key, shape := last.segments[at].textOf(i)
	if string(key) != string(w.scanner.Key) || string(shape) != string(w.scanner.Shape) {
		return none
	}
	return found
}

// errorAt adds the place of an entry to an error.
func (w *work) errorAt(e *seenEntry, err error) error {
	if e.offset == none {
		return err
	}
	return w.scanner.ErrorAt(int(e.offset), err)
}
