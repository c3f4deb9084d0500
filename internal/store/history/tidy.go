package history

import (
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Tidy takes out the samples with any of some flags and, if asked, adds up samples of one time.
func Tidy(run *metric.Run, unwanted metric.Flags, addUp bool) {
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

// CanAdd reports whether two deltas are of a kind.
func CanAdd(a, b *metric.Sample) bool {
	if a.Histogram.IsZero() || b.Histogram.IsZero() {
		return a.Histogram.IsZero() == b.Histogram.IsZero()
	}
	return a.Histogram.AsFloat().UsesCustomBuckets() == b.Histogram.AsFloat().UsesCustomBuckets()
}

func addDeltas(sum, other metric.Sample) metric.Sample {
	if !CanAdd(&sum, &other) {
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
