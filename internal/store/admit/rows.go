package admit

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
)

// arrival is a row on its way in. The sample has the reported start in Claim until it is settled.
type arrival struct {
	sample metric.Sample
	row    int
	slot   uint32
	kind   metric.Kind
	// isValid and isBorrowed are those of its HistogramRow.
	isValid, isBorrowed bool
	// fingerprint is the one that the series' policy uses for a delta.
	fingerprint, otherFingerprint uint32
	decided                       *metric.DecisionRow
}

// ownHistogram copies a borrowed histogram, which the past of its series might otherwise keep.
func (in *arrival) ownHistogram() {
	if h := &in.sample.Histogram; in.isBorrowed && h.Int != nil {
		h.Int = h.Int.Copy()
	}
}

// sparseInputs is what is left of a batch's histograms, fingerprints and decisions, as its rows are read in order.
type sparseInputs struct {
	histograms   []metric.HistogramRow
	fingerprints []metric.FingerprintRow
	decisions    []metric.DecisionRow
}

// nextRow returns the first row that has any of them, or else the given one.
func (in *sparseInputs) nextRow(orElse int) int {
	if len(in.histograms) > 0 {
		orElse = min(orElse, in.histograms[0].Row)
	}
	if len(in.fingerprints) > 0 {
		orElse = min(orElse, in.fingerprints[0].Row)
	}
	if len(in.decisions) > 0 {
		orElse = min(orElse, in.decisions[0].Row)
	}
	return orElse
}

func (w *writer) writeRows() {
	b := w.batch
	sparse := sparseInputs{b.Histograms, b.Fingerprints, b.Decisions}
	isPlainPage, prefetched := !w.doubtsPlainRises(), 0
	for row := 0; row < b.Len(); {
		w.splitIfDue(row)
		end := groupEnd(b.Kinds, row)
		if series := w.rows[row].series; isPlainPage && series != nil && series.IsSteady() && len(w.timelines) == 0 {
			// A histogram with many samples of each part can alone have more rows than steadyAtOnce.
			limit := max(min(b.Len(), row+steadyAtOnce), end)
			if next := w.writeSteady(row, sparse.nextRow(limit)); next > row {
				row = next
				continue
			}
		}
		if row >= prefetched {
			prefetched = w.prefetchPasts(row)
		}
		w.describeUntil(end)
		w.group = slices.Grow(w.group[:0], end-row)[:end-row]
		for i, place := range w.order.placesOf(b.Times[row:end]) {
			w.readRow(&w.group[place], row+i, &sparse)
		}
		w.admitGroup(w.group)
		row = end
	}
}

// doubtsPlainRises reports whether the batch has evidence by which even a plain rise may count otherwise.
func (w *writer) doubtsPlainRises() bool {
	return w.hasRenamed || starts.ShowsEvidence(&w.batch.Page)
}

// prefetchPasts reads the pasts of some rows from first on all at once, so that their waits for memory
// overlap. A faulty sender has row after row in doubt. It returns the row after the last.
func (w *writer) prefetchPasts(first int) int {
	const stretch = 32
	end := min(first+stretch, len(w.rows))
	for _, at := range w.rows[first:end] {
		if at.refusal != metric.Ordinary {
			continue
		}
		if past := w.Head.Past(at.slot, at.series); past != nil {
			past.Prefetch()
		}
	}
	return end
}

// groupEnd returns the row after the last of those that follow a row.
func groupEnd(kinds []metric.Kind, first int) int {
	end := first + 1
	for end < len(kinds) && kinds[end].Has(metric.Follows) {
		end++
	}
	return end
}

func (w *writer) readRow(in *arrival, row int, sparse *sparseInputs) {
	b := w.batch
	*in = arrival{row: row, slot: w.rows[row].slot}
	in.sample.Time, in.sample.Value = b.Times[row], b.Values[row]
	in.kind, in.sample.Flags, in.sample.Claim = w.byPolicy(w.policyOfRow(row), b.Kinds[row], b.Starts[row])
	if len(sparse.histograms) > 0 && sparse.histograms[0].Row == row {
		h := &sparse.histograms[0]
		in.sample.Value, in.sample.Histogram, in.isValid, in.isBorrowed = 0, h.Histogram, h.IsValid, h.IsBorrowed
		sparse.histograms = sparse.histograms[1:]
	}
	if len(sparse.decisions) > 0 && sparse.decisions[0].Row == row {
		in.decided, sparse.decisions = &sparse.decisions[0], sparse.decisions[1:]
	}
	if len(sparse.fingerprints) > 0 && sparse.fingerprints[0].Row == row {
		f := sparse.fingerprints[0]
		sparse.fingerprints = sparse.fingerprints[1:]
		in.fingerprint, in.otherFingerprint = f.Fingerprint, f.InMessage
		// Another Onset tells equal deltas apart by their nanoseconds, and may group them otherwise in a retry.
		if in.sample.Flags.Has(metric.Weighed) && f.InMessage != 0 && !b.Settled {
			in.fingerprint, in.otherFingerprint = f.InMessage, f.Fingerprint
		}
	}
}

// timeOrder sorts the rows of a group by their numbers, since arrivals are costly to move.
type timeOrder struct{ sorted, places []int }

// placesOf returns where each time comes once they are sorted. Equal ones keep their order.
func (o *timeOrder) placesOf(times []int64) []int {
	o.sorted = o.sorted[:0]
	for i := range times {
		o.sorted = append(o.sorted, i)
	}
	if slices.IsSorted(times) {
		return o.sorted
	}
	slices.SortStableFunc(o.sorted, func(a, b int) int { return cmp.Compare(times[a], times[b]) })
	o.places = slices.Grow(o.places[:0], len(times))[:len(times)]
	for place, i := range o.sorted {
		o.places[i] = place
	}
	return o.places
}

// admitGroup takes a single row, or the rows of one histogram or summary a time at a time. They are in order of time.
func (w *writer) admitGroup(rows []arrival) {
	for len(rows) > 0 {
		n := 1
		for n < len(rows) && rows[n].sample.Time == rows[0].sample.Time {
			n++
		}
		if !w.postpone(rows[:n]) {
			w.admitPoint(rows[:n])
		}
		rows = rows[n:]
	}
}

// note records what became of a row.
func (w *writer) note(row int, reason metric.Reason) {
	if reason == metric.Ordinary {
		return
	}
	w.batch.Outcome.Record(row, reason)
	if reason.Refused() {
		w.rows[row].refusal = reason
	}
	if reason.IsProblem() && w.batch.Source != metric.Verbatim {
		w.noteProblem(row, reason)
	}
}

func (w *writer) checkTime(t int64) metric.Reason {
	switch {
	case t < w.accepted.MinTime:
		return metric.TooOld
	case t > w.accepted.MaxTime:
		return metric.TooNew
	default:
		return metric.Ordinary
	}
}

// check returns why a row cannot be stored, if it cannot. It turns a stale histogram into a stale marker.
func (w *writer) check(in *arrival) metric.Reason {
	s := &in.sample
	if refusal := w.rows[in.row].refusal; refusal != metric.Ordinary || in.kind.Has(metric.NoSample) {
		return refusal
	}
	if reason := w.checkTime(s.Time); reason != metric.Ordinary || s.Histogram.IsZero() {
		return reason
	}
	if value.IsStaleNaN(s.Histogram.Sum()) {
		s.Value, s.Histogram = metric.StaleMarker(), metric.Histogram{}
	} else if !in.isValid && s.Histogram.Validate() != nil {
		return metric.Invalid
	}
	return metric.Ordinary
}

// needsSettling reports whether a row is a counter's, whose start depends on its series' past.
func (w *writer) needsSettling(in *arrival) bool {
	return in.kind.Has(metric.Cumulative) && in.sample.HasValue() && w.batch.Source != metric.Verbatim
}

// admit stores a checked row that needs no settling.
func (w *writer) admit(in *arrival) metric.Reason {
	s := &in.sample
	isDelta := in.kind.Has(metric.Interval) && s.HasValue()
	if isDelta {
		starts.NewDelta(s, in.fingerprint)
	} else {
		s.Flags = 0
	}
	if in.kind.Has(metric.Cumulative) && w.batch.Source == metric.Verbatim {
		s.Start = s.Claim
	}
	series := w.loaded(in.slot)
	if !series.IsNewest(s.Time) {
		return w.admitLate(in, series)
	}
	w.closeTimeline(in.slot)
	if s.HasValue() {
		w.Head.KeepPast(in.slot, series, nil)
	}
	if isDelta {
		return w.admitNewestDelta(in, series)
	}
	w.appendNewest(in.slot, series, s)
	return metric.Ordinary
}

func (w *writer) admitNewestDelta(in *arrival, series *head.Series) metric.Reason {
	s := &in.sample
	var buffer [1]metric.Sample
	var reason metric.Reason
	switch prev := w.Head.Previous(in.slot, series, &buffer[0]); {
	case prev == nil:
	case starts.HasFixedStart(prev, s):
		reason = starts.DropFixedStart(s)
	case starts.Overlaps(prev, s) && w.overlapPolicy() != starts.Keep:
		return w.timeline(in.slot).insertDelta(in)
	default:
		reason = starts.SettleDelta(buffer[:], s, starts.Keep, false)
	}
	w.appendNewest(in.slot, series, s)
	return reason
}

func (w *writer) overlapPolicy() starts.OverlapPolicy {
	if w.batch.Source == metric.Verbatim {
		return starts.Keep
	}
	return w.limits.Overlap
}

func (w *writer) appendNewest(slot uint32, series *head.Series, s *metric.Sample) {
	w.logNewest(slot, series, s)
	w.tx.Append(slot, series, s)
}

func (w *writer) logNewest(slot uint32, series *head.Series, s *metric.Sample) {
	w.define(slot, series)
	w.log.Sample(record.Newest, slot, s)
}
