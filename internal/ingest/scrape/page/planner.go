package page

import (
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// planning is the memory for making a plan.
type planning struct {
	links  []link
	points table
	// lastUses holds for each sample of the last page one more than the index of its row, or minus
	// one more than its index among the unused.
	lastUses []int32
	// staying marks rows of the last page whose series has a tracked row on this one.
	staying []bool
	// gone are the rows of the last page that get a stale marker.
	gone []int32
	// lastRows and newRows find a row by its series.
	lastRows, newRows table
	rows              []row
	// created and exemplars are the plan's columns of those names.
	created   []int32
	exemplars []uint32
	// freshLabels holds, in the order of the rows, the labels that had to be worked out.
	freshLabels []rowLabels
	members     []member
}

type rowLabels struct {
	row    int
	labels labels.Labels
}

// member is one value of the point being planned.
type member struct {
	entry int32
	classicPart
}

// makePlan returns a plan, without its layout, for the described entries.
func (w *work) makePlan(last *plan) (*plan, error) {
	if err := w.need(last.layout.slots * lastValueBytes); err != nil {
		return nil, err
	}
	p := &plan{processStart: none}
	w.link(p)
	w.indexLast(last)
	w.rows, w.created, w.exemplars = slices.Grow(w.rows[:0], w.slots), slices.Grow(w.created[:0], w.slots), w.exemplars[:0]
	w.freshLabels = slices.Grow(w.freshLabels, w.newValues)
	mostRows := len(w.scanner.Values)
	if w.settings.ConvertClassic && w.settings.KeepClassic {
		mostRows += len(w.entries)
	}
	w.newRows.reset(mostRows)
	for i := range w.entries {
		e, l := &w.entries[i], &w.links[i]
		if e.traits&givesProcessStart != 0 && p.processStart == none {
			p.processStart = e.slot
		}
		var err error
		switch {
		case e.shape.IsDeclaration(), l.follows, l.paired && !w.settings.KeepCreated:
		case e.shape.IsComposite() || isPart(e.role):
			err = w.planPoint(p, int32(i))
		default:
			kind := metric.Plain
			if e.traits&counts != 0 && e.role == exposition.Whole {
				kind = metric.Cumulative
			} else if e.traits&namedLikeCounter != 0 {
				kind = metric.Cumulative | metric.Guessed
			}
			err = w.planRow(p, int32(i), e.slot, kind, 0)
		}
		if err != nil {
			return nil, err
		}
	}
	p.rows = slices.Clone(w.rows)
	if slices.ContainsFunc(w.created, func(slot int32) bool { return slot != none }) {
		p.created = slices.Clone(w.created)
	}
	if last.exemplars != nil {
		p.exemplars = slices.Clone(w.exemplars)
	}
	w.countLeftOut(p)
	return p, nil
}

func (w *work) indexLast(last *plan) {
	w.lastUses, w.staying = zeroed(w.lastUses, 2*last.layout.slots), zeroed(w.staying, len(last.rows))
	w.lastRows.reset(len(last.rows))
	for i := range last.rows {
		r := &last.rows[i]
		w.lastUses[sampleAt(r.slot, r.flags)] = int32(i + 1)
		w.lastRows.add(r.series, int32(i))
	}
	for i, unused := range last.unused {
		w.lastUses[unused.sample] = -int32(i + 1)
	}
}

// planPoint plans the histogram or summary that begins with an entry.
func (w *work) planPoint(p *plan, first int32) error {
	w.members = w.members[:0]
	for i := first; i != none; i = w.links[i].next {
		e := &w.entries[i]
		for value := range e.shape.Len() {
			part := classicPart{slot: e.slot + int32(value), role: e.role, bound: e.bound}
			if e.shape.IsComposite() {
				part.role, part.bound = e.shape.Part(value)
			}
			w.members = append(w.members, member{i, part})
		}
	}
	counting := metric.Plain
	if w.entries[first].traits&counts != 0 {
		counting = metric.Cumulative
	}
	if err := w.planConversion(p, counting); err != nil {
		return err
	}

	firstPart := none
	for _, m := range w.members {
		if w.converts(m) && !w.settings.KeepClassic {
			continue
		}
		kind, flags := counting, rowFlags(0)
		switch {
		case m.role == exposition.NativeHistogram:
			flags = native
		case m.role == exposition.Quantile:
			kind = metric.Plain
		case counting == metric.Cumulative:
			kind |= metric.Part
			if firstPart != none {
				kind |= metric.Follows
			}
			if m.role == exposition.Sum {
				kind |= metric.Sum
			} else if m.role == exposition.Count || m.role == exposition.Bucket && math.IsInf(m.bound, 1) {
				kind |= metric.Count
			}
		}
		row := len(w.rows)
		if err := w.planRow(p, m.entry, m.slot, kind, flags); err != nil {
			return err
		}
		if firstPart == none && kind.Has(metric.Part) && len(w.rows) > row {
			firstPart = row
		}
	}
	if firstPart != none {
		bornTogether(w.rows[firstPart:])
	}
	return nil
}

// bornTogether keeps a bucket that joins an old histogram from passing for a newborn:
// it holds events from before it was shown.
func bornTogether(rows []row) {
	if slices.ContainsFunc(rows, func(r row) bool { return r.kind.Has(metric.Part) && r.flags&newborn == 0 }) {
		for i := range rows {
			rows[i].flags &^= newborn
		}
	}
}

func (w *work) converts(m member) bool {
	e := &w.entries[m.entry]
	if !w.settings.ConvertClassic || e.traits&convertible == 0 {
		return false
	}
	// In text, Prometheus leaves gauge histograms as they are.
	asInText := w.format == exposition.OpenMetricsProtobuf || w.format == exposition.Protobuf && w.settings.TextNames
	return !asInText || e.owner.Family.Type == model.MetricTypeHistogram
}

// planConversion plans the native histogram, if any, that the members are converted to.
func (w *work) planConversion(p *plan, kind metric.Kind) error {
	from, first := len(p.parts), int32(none)
	for _, m := range w.members {
		if w.converts(m) {
			p.parts = append(p.parts, m.classicPart)
			if first == none {
				first = m.entry
			}
		}
	}
	if first == none {
		return nil
	}
	p.parts[len(p.parts)-1].last = true
	rows := len(w.rows)
	_, _, err := w.convert(p.parts[from:], kind)
	switch e := &w.entries[first]; {
	case err == nil:
		err = w.planRow(p, first, p.parts[from].slot, kind, converted)
	case e.shape.IsComposite():
		err = w.errorAt(e, fmt.Errorf("%.200q: %w", e.owner.Family.Name, err))
	default:
		// Prometheus passes over lines that do not add up to a histogram.
		p.provisional, err = true, nil
	}
	if len(w.rows) == rows {
		p.parts = p.parts[:from]
	}
	return err
}

// withheldRow stands in w.newRows for a series that has no row.
const withheldRow = math.MaxInt32 - 1

// planRow adds the row of a sample, unless that is dropped, a duplicate or withheld.
func (w *work) planRow(p *plan, at, slot int32, kind metric.Kind, flags rowFlags) error {
	e, last := &w.entries[at], w.reader.plan
	var use int32
	if e.lastSlot != none {
		use = w.lastUses[sampleAt(e.lastSlot+slot-e.slot, flags)]
	}
	var series uint64
	var wasRefused bool
	fresh := labels.EmptyLabels()
	switch {
	case use > 0:
		series, wasRefused = last.rows[use-1].series, last.rows[use-1].flags&stored == 0
	case use < 0:
		series, wasRefused = last.unused[-use-1].series, last.unused[-use-1].withheld
	default:
		fresh = w.labelsOf(w.format, &e.entry, slot, flags)
		if err := w.settings.check(fresh); err != nil {
			return w.errorAt(e, err)
		}
		series = w.hashOf(fresh)
	}
	p.stats.Scraped++
	unused := unusedSample{series: series, sample: sampleAt(slot, flags)}
	if series == droppedSeries {
		p.unused = append(p.unused, unused)
		return nil
	}
	p.stats.Kept++
	index := int32(len(w.rows))
	if w.withholds(kind, wasRefused) {
		index = withheldRow
	}
	if w.newRows.add(series, index) != none && !e.shape.IsTimed() {
		p.stats.Duplicates++
		p.unused = append(p.unused, unused)
		return nil
	}
	if index == withheldRow {
		p.withheld++
		unused.withheld = true
		p.unused = append(p.unused, unused)
		return nil
	}

	w.addRow(at, row{series: series, slot: slot, kind: kind, flags: flags}, max(use, 0)-1)
	if fresh.IsEmpty() || w.rows[index].ref != 0 {
		return nil
	}
	w.freshLabels = append(w.freshLabels, rowLabels{int(index), fresh})
	return w.need(namedRowBytes + labelBytes(fresh))
}

// addRow completes a row of an entry with what the last plan knows of its series. before is the last plan's
// row for the same entry under the same declarations, or none.
func (w *work) addRow(at int32, r row, before int32) {
	e, s, last := &w.entries[at], w.settings, w.reader.plan
	timed := e.shape.IsTimed()
	if e.traits&untyped != 0 {
		r.flags |= untypedRow
	}
	if !timed || s.TrackTimestampsStaleness {
		r.flags |= tracked
	}
	if before == none {
		before = w.lastRows.get(r.series)
		if before != none {
			former := last.layout.entryOf(last.rows[before].slot)
			if former.metadataHash() != e.metadataHash() {
				r.flags |= newMetadata
			}
		}
	}
	// If the last plan left series out, one that it lacks may be old all the same.
	infers := s.InferStarts && !s.HonorLabels && !timed && last.stats.LeftOut == 0
	var exemplars uint32
	if before != none {
		r.ref, exemplars = last.rows[before].ref, last.sentExemplars(int(before))
		r.flags |= last.rows[before].flags & stored
		w.staying[before] = r.flags&tracked != 0
	} else if infers {
		r.flags |= newborn
	}
	w.rows, w.created = append(w.rows, r), append(w.created, w.links[at].created)
	if last.exemplars != nil {
		w.exemplars = append(w.exemplars, exemplars)
	}
}

// hasGone reports whether a row of the last plan needs a stale marker under the one just made.
func (w *work) hasGone(last int) bool {
	if w.staying[last] {
		return false
	}
	i := w.newRows.get(w.reader.plan.rows[last].series)
	return i == none || i == withheldRow || w.rows[i].flags&tracked == 0
}
