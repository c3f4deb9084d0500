package admit

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// acquireSeries finds or creates the series of all rows, and begins the transaction that owns them.
func (w *writer) acquireSeries() error {
	for {
		evictions := w.Head.Evictions()
		if err := w.resolveRefs(); err != nil {
			return err
		}
		w.resolveLabels()
		w.Head.Begin(&w.tx, w.owned)
		// A series may have been evicted just before it was acquired.
		if w.Head.Evictions() == evictions || w.refsHold() {
			w.resolveRepeats()
			return nil
		}
		w.tx.End()
	}
}

func isRef(ref metric.Ref) bool { return ref != 0 && ref != metric.SameSeries }

func (w *writer) refsHold() bool {
	return !slices.ContainsFunc(w.batch.Refs, func(ref metric.Ref) bool { return isRef(ref) && w.Head.Resolve(ref) == nil })
}

// resolveRefs finds the series of the rows with refs, and changes nothing. The other rows are Invalid for now.
func (w *writer) resolveRefs() error {
	b, h := w.batch, w.Head
	w.rows = slices.Grow(w.rows[:0], b.Len())[:b.Len()]
	rows, owned, named := w.rows, w.owned[:0], b.Series
	for row, ref := range b.Refs {
		if !isRef(ref) {
			rows[row] = rowSeries{refusal: metric.Invalid}
			continue
		}
		if series := h.Resolve(ref); series != nil {
			rows[row] = rowSeries{series: series, slot: head.SlotOf(ref)}
			owned = append(owned, head.SlotOf(ref))
			continue
		}
		for len(named) > 0 && named[0].Row < row {
			named = named[1:]
		}
		if len(named) == 0 || named[0].Row != row || named[0].Labels.IsEmpty() {
			return metric.ErrExpiredRef
		}
		rows[row] = rowSeries{refusal: metric.Invalid}
	}
	w.owned = owned
	return nil
}

// creation is some series that are not in memory, and are created together.
type creation struct {
	names      []head.Name
	rows       []int
	applicants []applicant
	refs       [head.CreateAtOnce]metric.Ref
	// askedUntil is the row after the last that an applicant has asked for, and answer what it was told.
	askedUntil int
	answer     metric.Reason
}

// resolveLabels finds or creates the series that have no ref.
func (w *writer) resolveLabels() {
	b, c := w.batch, &w.creating
	c.askedUntil = 0
	for i := range b.Series {
		named := &b.Series[i]
		if w.rows[named.Row].series != nil {
			continue
		}
		name := head.NameOf(named.Labels)
		w.setRef(named.Row, w.Head.Find(name))
		if b.Refs[named.Row] != 0 {
			continue
		}
		w.rows[named.Row].refusal = w.checkNewSeries(named)
		if w.rows[named.Row].refusal != metric.Ordinary {
			continue
		}
		c.names, c.rows = append(c.names, name), append(c.rows, named.Row)
		c.applicants = append(c.applicants, w.limiter.describe(named, b.Source, w.askFor(named.Row)))
		if len(c.names) == head.CreateAtOnce {
			w.createSeries()
		}
	}
	if len(c.names) > 0 {
		w.createSeries()
	}
}

// askFor returns how many series the new one of a row asks for: itself, and the unknown parts that follow it.
func (w *writer) askFor(row int) int {
	b, c := w.batch, &w.creating
	if row < c.askedUntil {
		return 0
	}
	series := 1
	for row++; row < b.Len() && b.Kinds[row].Has(metric.Follows); row++ {
		if w.rows[row].series == nil {
			series++
		}
	}
	c.askedUntil = row
	return series
}

func (w *writer) setRef(row int, ref metric.Ref) {
	w.batch.Refs[row] = ref
	if ref != 0 {
		slot := head.SlotOf(ref)
		w.rows[row] = rowSeries{series: w.Head.At(slot), slot: slot}
		w.owned = append(w.owned, slot)
	}
}

func (w *writer) createSeries() {
	c := &w.creating
	w.Head.Create(c.names, c.refs[:], func(i int) bool {
		a, refusal := &c.applicants[i], c.answer
		if a.asksFor > 0 || refusal == metric.Ordinary {
			refusal = w.limiter.admit(a, w.now)
		}
		c.answer = refusal
		w.rows[c.rows[i]].refusal = refusal
		if refusal == metric.Ordinary {
			w.batch.Outcome.NewSeries++
		}
		return refusal == metric.Ordinary
	})
	for i, row := range c.rows {
		w.setRef(row, c.refs[i])
		if c.refs[i] == 0 {
			w.limiter.logRefusal(&c.applicants[i], w.rows[row].refusal, c.names[i].Labels)
		}
	}
	clear(c.names)
	c.names, c.rows, c.applicants = c.names[:0], c.rows[:0], c.applicants[:0]
}

// checkNewSeries refuses a series with impossible labels, or whose rows would all be refused for their times.
func (w *writer) checkNewSeries(named *metric.SeriesRow) metric.Reason {
	if n := named.Labels.Len(); n == 0 || n >= index.MaxLabels {
		return metric.Invalid
	}
	b, first := w.batch, named.Row
	for row := first; row == first || row < b.Len() && b.Refs[row] == metric.SameSeries; row++ {
		if b.Kinds[row].Has(metric.NoSample) || w.accepted.Has(b.Times[row]) {
			return metric.Ordinary
		}
	}
	return w.checkTime(b.Times[first])
}

// resolveRepeats gives each SameSeries row the series of the row before.
func (w *writer) resolveRepeats() {
	refs := w.batch.Refs
	if len(w.owned) == len(refs) {
		return
	}
	for row, ref := range refs {
		switch {
		case ref != metric.SameSeries:
		case row == 0:
			refs[row] = 0
		default:
			refs[row], w.rows[row] = refs[row-1], w.rows[row-1]
		}
	}
}
