package store

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// series is a selected series. Besides being a storage.Series, it can be read as columns.
type series struct {
	view   *view
	labels labels.Labels
	parts  history
	// during is what was selected, which an iterator stays within.
	during period
}

// Labels implements storage.Series.
func (s *series) Labels() labels.Labels { return s.labels }

// Read fills dst with the samples from mint to maxt, in strictly increasing time: deltas that end in
// the same millisecond are added up. Damage is no error, but a warning of the querier.
func (s *series) Read(dst *metric.Run, mint, maxt int64) error {
	s.parts.read(dst, period{mint, maxt})
	tidy(dst, unseen, true)
	return nil
}

// ReadStored is Read with each delta kept apart.
func (s *series) ReadStored(dst *metric.Run, mint, maxt int64) {
	s.parts.read(dst, period{mint, maxt})
	tidy(dst, unseen, false)
}

// Bounds returns times between which all of the selected samples lie.
func (s *series) Bounds() (mint, maxt int64) {
	bounds := s.parts.bounds().within(s.during)
	return bounds.MinTime, bounds.MaxTime
}

// Before returns the last sample with a value before t, however old.
func (s *series) Before(t int64) (metric.Sample, bool, error) {
	previous, ok := s.view.wholeHistory(s.labels).before(t)
	return previous, ok, nil
}

// unseen marks the samples that readers do not get.
const unseen = metric.Void | metric.Hidden

// tidy takes out the samples with any of some flags and, if asked, adds up samples of one time.
func tidy(run *metric.Run, unwanted metric.Flags, addUp bool) {
	if !run.AllFlags().Has(unwanted | metric.Delta) {
		return
	}
	kept := 0
	for i := range run.Len() {
		switch {
		case run.Flags[i].Has(unwanted):
		case addUp && kept > 0 && run.Times[kept-1] == run.Times[i]:
			sum := addDeltas(run.At(kept-1), run.At(i))
			run.Set(kept-1, &sum)
		case kept == i:
			kept++
		default:
			s := run.At(i)
			run.Set(kept, &s)
			kept++
		}
	}
	run.Truncate(kept)
}

// canAdd reports whether two deltas are of a kind.
func canAdd(a, b *metric.Sample) bool {
	if a.Histogram.IsZero() || b.Histogram.IsZero() {
		return a.Histogram.IsZero() == b.Histogram.IsZero()
	}
	return a.Histogram.AsFloat().UsesCustomBuckets() == b.Histogram.AsFloat().UsesCustomBuckets()
}

func addDeltas(sum, other metric.Sample) metric.Sample {
	if !canAdd(&sum, &other) {
		return other
	}
	if sum.Start == 0 || other.Start != 0 && other.Start < sum.Start {
		sum.Start = other.Start
	}
	sum.Value += other.Value
	if !sum.Histogram.IsZero() {
		h := sum.Histogram.AsFloat().Copy()
		if _, err := histograms.Add(h, other.Histogram.AsFloat()); err == nil {
			sum.Histogram = metric.Histogram{Float: h.Compact(0)}
		}
	}
	return sum
}
