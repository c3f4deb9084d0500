package page

import (
	"hash/maphash"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// exemplarWork is the memory for finding the exemplars of rows.
type exemplarWork struct {
	// firstExemplars holds, for each slot, one more than the index of its first exemplar.
	firstExemplars []int32
	ofRow          []int32
}

// sentExemplars is the hash of the exemplars that a row was sent with.
type sentExemplars struct {
	row  int32
	hash uint32
}

// addExemplars adds those of each row whose exemplars differ from the last page's.
func (w *work) addExemplars(b *metric.Batch, p *plan) {
	all := w.scanner.Exemplars
	if len(all) == 0 {
		return
	}
	if byValue := func(a, b exposition.Exemplar) int { return a.Of - b.Of }; !slices.IsSortedFunc(all, byValue) {
		slices.SortStableFunc(all, byValue)
	}
	w.firstExemplars = zeroed(w.firstExemplars, len(w.scanner.Values))
	for i := len(all) - 1; i >= 0; i-- {
		w.firstExemplars[all[i].Of] = int32(i + 1)
	}
	parts := p.parts
	for i := range p.rows {
		r := &p.rows[i]
		w.ofRow = w.ofRow[:0]
		if r.flags&converted != 0 {
			var own []classicPart
			own, parts = firstHistogram(parts)
			for _, part := range own {
				w.gatherExemplars(part.slot, r)
			}
		} else if w.firstExemplars[r.slot] != 0 {
			w.gatherExemplars(r.slot, r)
		}
		if len(w.ofRow) > 0 {
			w.addIfChanged(b, p, i)
		}
	}
}

func (w *work) gatherExemplars(slot int32, r *row) {
	all := w.scanner.Exemplars
	for i := w.firstExemplars[slot] - 1; i != none && int(i) < len(all) && all[i].Of == int(slot); i++ {
		// Several on one series can only be put in order, and told from repeats, by their times.
		if all[i].Timed || r.flags&(native|converted) == 0 {
			w.ofRow = append(w.ofRow, i)
		}
	}
}

func (w *work) addIfChanged(b *metric.Batch, p *plan, at int) {
	var hash uint64
	for _, i := range w.ofRow {
		e := &w.scanner.Exemplars[i]
		hash = mix(mix(hash+maphash.Bytes(seed, e.Labels), math.Float64bits(e.Value)), uint64(e.Time))
	}
	sent := sentExemplars{row: int32(at), hash: uint32(hash) | 1}
	if sent.hash == p.sentExemplars(at) && p.rows[at].ref != 0 {
		return
	}
	w.reader.pending.exemplars = append(w.reader.pending.exemplars, sent)
	first := len(b.Exemplars)
	for _, i := range w.ofRow {
		e := &w.scanner.Exemplars[i]
		if decoded, ok := w.series.ExemplarLabels(w.format, e); ok {
			added := exemplar.Exemplar{Labels: decoded, Value: e.Value, Ts: e.Time, HasTs: e.Timed}
			if !e.Timed {
				added.Ts = b.Times[at]
			}
			b.Exemplars = append(b.Exemplars, metric.ExemplarRow{Row: at, Exemplar: added})
		}
	}
	slices.SortFunc(b.Exemplars[first:], func(a, b metric.ExemplarRow) int { return exemplar.Compare(a.Exemplar, b.Exemplar) })
}
