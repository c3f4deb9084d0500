package store

import (
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
)

// resolveRefs finds the series of the rows with refs, and changes nothing. Until resolveLabels, the
// other rows are Invalid.
func (w *writer) resolveRefs() error {
	b, h := w.batch, w.store.head
	w.slots = slices.Grow(w.slots[:0], b.Len())[:b.Len()]
	named := b.Series
	for row, ref := range b.Refs {
		slot, ok := h.Resolve(ref)
		if w.slots[row] = (rowSlot{slot: slot}); ok {
			continue
		}
		w.slots[row].refusal = metric.Invalid
		if ref == 0 || ref == metric.SameSeries {
			continue
		}
		for len(named) > 0 && named[0].Row < row {
			named = named[1:]
		}
		if len(named) == 0 || named[0].Row != row || named[0].Labels.IsEmpty() {
			return metric.ErrExpiredRef
		}
	}
	return nil
}

// resolveLabels finds or creates the remaining series, and takes in metadata.
func (w *writer) resolveLabels() {
	b, h := w.batch, w.store.head
	for i := range b.Series {
		named := &b.Series[i]
		at := &w.slots[named.Row]
		if at.refusal != metric.Ordinary {
			if *at = w.findOrCreate(named); at.refusal != metric.Ordinary {
				b.Refs[named.Row] = 0
				continue
			}
			b.Refs[named.Row] = h.Ref(at.slot)
		}
		h.At(at.slot).Source = b.Source
		if named.Metadata != nil {
			metadata := *named.Metadata
			metadata.Source = b.Source
			if series := h.At(at.slot); h.SetMetadata(series, &metadata) {
				w.redefine(at.slot, series)
			}
		}
	}

	for row, ref := range b.Refs {
		if ref != metric.SameSeries {
			continue
		}
		if b.Refs[row] = 0; row > 0 {
			b.Refs[row], w.slots[row] = b.Refs[row-1], w.slots[row-1]
		}
	}
}

func (w *writer) findOrCreate(named *metric.SeriesRow) rowSlot {
	s := w.store
	if slot, ok := s.head.Find(named.Labels); ok {
		return rowSlot{slot: slot}
	}
	if n := named.Labels.Len(); n == 0 || n >= index.MaxLabels {
		return rowSlot{refusal: metric.Invalid}
	}
	if reason := w.checkSeriesTimes(named.Row); reason != metric.Ordinary {
		return rowSlot{refusal: reason}
	}
	if limit := s.limits.MaxSeries; limit > 0 && s.head.Len() >= limit && !named.Essential {
		s.pressure.atSeriesLimit = true
		return rowSlot{refusal: metric.SeriesLimit}
	}
	w.batch.Outcome.NewSeries++
	return rowSlot{slot: s.head.Create(named.Labels)}
}

// checkSeriesTimes refuses a new series whose rows would all be refused for their times.
func (w *writer) checkSeriesTimes(first int) metric.Reason {
	b := w.batch
	for row := first; row == first || row < b.Len() && b.Refs[row] == metric.SameSeries; row++ {
		if b.Kinds[row].Has(metric.NoSample) || w.accepted.has(b.Times[row]) {
			return metric.Ordinary
		}
	}
	return w.checkTime(b.Times[first])
}

// loaded returns a series that knows its newest and its previous sample.
func (w *writer) loaded(slot uint32) *head.Series {
	series := w.store.head.At(slot)
	if !series.Loaded() {
		w.load(slot)
	}
	return series
}

// maxValueless is how many NaNs in a row a write looks past for the previous sample. The quantiles of
// an idle summary are NaN for months, and each restart would read them all under the lock.
const maxValueless = 4096

func (w *writer) load(slot uint32) {
	var newest, previous *metric.Sample
	seen := 0
	w.history(slot).backward(math.MaxInt64, func(s *metric.Sample) bool {
		if newest == nil {
			newest = new(*s)
		}
		if counts(s) {
			previous = new(*s)
			previous.Flags &^= metric.Hidden
		}
		seen++
		return previous == nil && seen <= maxValueless
	})
	series := w.store.head.At(slot)
	hadValue := series.HasValue()
	if w.store.head.Load(slot, newest, previous); series.Logged == w.store.segment && (hadValue || previous != nil) {
		w.logPrevious(slot, series)
	}
}

// history returns all that is stored of a series, the current batch included.
func (w *writer) history(slot uint32) history {
	v := w.store.currentView()
	var h history
	if len(v.layers) > 0 {
		h = v.blockParts(index.Labels(&w.store.head.Index, slot, &w.builder))
	}
	return v.appendHeadParts(h, slot)
}
