package admit

import (
	"cmp"
	"slices"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// newcomers gathers the evidence on one batch's new series. Each table is made when it is first needed.
type newcomers struct {
	*writer
	// departed holds the last values of the series that have left the page, by name.
	departed map[string]*departures
	// reported holds when each process last reported, as the samples of its older series show.
	reported map[reportingProcess]int64
	// searched holds the resources whose reports have been looked for in the store.
	searched map[uint64]bool
	siblings map[siblingKey]*siblings
}

// judgeNewcomers decides which of the batch's new series count from zero although their starts do not say so.
func (w *writer) judgeNewcomers() {
	w.beginnings, w.hasRenamed = nil, false
	b, found := w.batch, newcomers{writer: w}
	var byWriter map[metric.Writer][]*starts.Newcomer
	var rows map[*starts.Newcomer]int
	hasCount, groupUntil := false, 0
	for i := range b.Series {
		named := &b.Series[i]
		row := named.Row
		if !w.mayBeNewcomer(named) {
			continue
		}
		if row >= groupUntil {
			groupUntil = groupEnd(b.Kinds, row)
			hasCount = slices.ContainsFunc(b.Kinds[row:groupUntil], func(k metric.Kind) bool { return k.Has(metric.Count) })
		}
		n := found.describe(named, hasCount && !b.Kinds[row].Has(metric.Count))
		if n == nil {
			continue
		}
		if rows == nil {
			byWriter, rows = map[metric.Writer][]*starts.Newcomer{}, map[*starts.Newcomer]int{}
		}
		writer := w.writerOfSlot(b.Source, w.rows[row].slot)
		byWriter[writer], rows[n] = append(byWriter[writer], n), row
	}
	if rows == nil {
		return
	}
	for _, together := range byWriter {
		starts.JudgeNewcomers(together)
	}
	w.beginnings = make(map[int]starts.Beginning, len(rows))
	for n, row := range rows {
		w.beginnings[row] = n.Beginning
		w.hasRenamed = w.hasRenamed || n.Renamed
	}
}

func (w *writer) mayBeNewcomer(named *metric.SeriesRow) bool {
	b, row := w.batch, named.Row
	if !b.Kinds[row].Has(metric.Cumulative) || w.rows[row].refusal != metric.Ordinary {
		return false
	}
	hasEvidence := named.BornAfter != 0 || named.Reporter != 0 || b.Kinds[row].Has(metric.SDK) && b.Starts[row] == b.Times[row]
	// A series that returns to a page may have had another name meanwhile.
	return hasEvidence && (b.Source == metric.Scrape || !w.loaded(w.rows[row].slot).HasValue())
}

// describe returns nil for a series that is no newcomer, or that its histogram's count stands for.
func (f *newcomers) describe(named *metric.SeriesRow, followsCount bool) *starts.Newcomer {
	b, row := f.batch, named.Row
	s := metric.Sample{Time: b.Times[row], Value: b.Values[row], Histogram: f.histogramOf(row)}
	_, s.Flags, s.Claim = f.byPolicy(f.policyOfRow(row), b.Kinds[row], b.Starts[row])
	weighs := s.Flags.Has(metric.Weighed)
	if !s.HasValue() || weighs && followsCount {
		return nil
	}
	bornAfter := named.BornAfter
	if bornAfter == 0 && named.Reporter != 0 && weighs {
		bornAfter = f.lastReport(named.Reporter, f.rows[row].slot, &s)
	}
	slot := f.rows[row].slot
	name := func() string { return f.Head.Index.Value(slot, model.MetricNameLabel) }
	renamed := b.Source == metric.Scrape && starts.MayBeRenamed(&s, bornAfter) && f.replacesDeparted(name(), s.Size())
	if !renamed && (f.loaded(slot).HasValue() || !starts.IsNewcomer(&s, bornAfter)) {
		return nil
	}
	n := &starts.Newcomer{Sample: s, BornAfter: bornAfter, Renamed: renamed}
	if n.NeedsReach() {
		unit := ""
		if named.Metadata != nil {
			unit = named.Metadata.Unit
		}
		n.CountsEvents = b.Kinds[row].Has(metric.Count) || !s.Histogram.IsZero() || !b.Kinds[row].Has(metric.Sum) && !starts.HasUnit(name(), unit)
		n.Reach = f.reachOfSiblings(slot, s.Time-cmp.Or(bornAfter, s.Time), s.Size())
	}
	return n
}

func (w *writer) histogramOf(row int) metric.Histogram {
	histograms := w.batch.Histograms
	if i, ok := slices.BinarySearchFunc(histograms, row, func(h metric.HistogramRow, row int) int { return h.Row - row }); ok {
		return histograms[i].Histogram
	}
	return metric.Histogram{}
}

// lastSample returns the last sample with a value of any series in memory.
func (w *writer) lastSample(slot uint32) (metric.Sample, bool) {
	if w.tx.Owns(slot) {
		w.loaded(slot)
	}
	status := w.Head.Status(slot)
	return status.Previous, status.HasValue
}

// departures are the last values of the series of one name that have left a page.
type departures struct {
	sorted []float64
	// unmatched counts those of each value that no newcomer has been taken for.
	unmatched map[float64]int
}

// replacesDeparted reports whether a series of some name has left the page with about this value.
func (f *newcomers) replacesDeparted(name string, size float64) bool {
	if f.departed == nil {
		f.findDeparted()
	}
	d := f.departed[name]
	if d == nil {
		return false
	}
	i, isEqual := slices.BinarySearch(d.sorted, size)
	if isEqual && d.unmatched[size] > 0 {
		d.unmatched[size]--
		return starts.IsRenaming(size, size)
	}
	return i > 0 && starts.IsRenaming(d.sorted[i-1], size)
}

func (f *newcomers) findDeparted() {
	f.departed = map[string]*departures{}
	for row, kind := range f.batch.Kinds {
		if !kind.Has(metric.OnlyNewest) || f.rows[row].refusal != metric.Ordinary {
			continue
		}
		slot := f.rows[row].slot
		last, ok := f.lastSample(slot)
		if !ok {
			continue
		}
		name := f.Head.Index.Value(slot, model.MetricNameLabel)
		d := f.departed[name]
		if d == nil {
			d = &departures{unmatched: map[float64]int{}}
			f.departed[name] = d
		}
		d.sorted = append(d.sorted, last.Size())
		d.unmatched[last.Size()]++
	}
	for _, d := range f.departed {
		slices.Sort(d.sorted)
	}
}
