package replay

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
)

// worker applies the entries of some pages of series. No other has those, so it need not own them.
type worker struct {
	head    *head.Head
	isAgent bool
	tx      head.Tx
	// runs is its entries of the window, in the log's order.
	runs []entryRun
	// late holds the samples that are not the newest of their series, by slot, until the window ends.
	late map[uint32][]metric.Sample
}

// entryRun is the entries of a record from first up to end.
type entryRun struct {
	record     *decodedRecord
	first, end int
}

func (w *worker) applyAll() {
	w.head.Begin(&w.tx, nil)
	defer w.tx.End()
	w.tx.Resume()
	defer w.tx.Pause()
	for _, run := range w.runs {
		for i := run.first; i < run.end; i++ {
			w.apply(run.record, &run.record.entries[i])
		}
	}
	w.runs = w.runs[:0]
	w.tx.Unlock()
	for slot, samples := range w.late {
		w.tx.Insert(slot, samples)
	}
	clear(w.late)
}

func (w *worker) apply(r *decodedRecord, e *entry) {
	series := w.head.At(e.slot)
	if e.continues(series) {
		w.tx.Continue(e.slot, series, e.time, e.value)
		return
	}
	w.tx.Unlock()
	switch e.op {
	case record.Series:
		if m := r.definitions[e.extra].metadata; m != nil {
			w.tx.Describe(e.slot, m.Source, m)
		}
	case record.Exemplar:
		w.tx.AddExemplar(e.slot, &r.exemplars[e.extra])
	case record.Previous:
		// An agent has no block to find the previous sample in.
		s := r.sample(e)
		if w.isAgent && !series.HasValue() && s.HasValue() && series.IsNewest(s.Time) {
			w.tx.Append(e.slot, series, &s)
		}
	default:
		s := r.sample(e)
		if e.op == record.Newest && series.IsNewest(s.Time) {
			w.tx.Append(e.slot, series, &s)
		} else {
			w.late[e.slot] = append(w.late[e.slot], s)
		}
	}
}

// continues reports whether the entry changes nothing of a series but the time and the value.
func (e *entry) continues(series *head.Series) bool {
	return e.op == record.Newest && e.isPlain && series.IsSteady() && e.time > series.NewestTime() && !math.IsNaN(e.value) &&
		e.start == series.Start() && e.claim == series.Claim() && e.flags == series.Flags()
}
