package admit

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/history"
)

// Scrapers and receivers remember their targets' labels and their senders' reports only in memory. This file
// finds the same evidence in the stored samples, for the first batches after a restart.

const (
	noTime = math.MinInt64
	// relabellingMemory is how long before the restart a target may have had other labels.
	relabellingMemory = 2 * time.Hour
	// maxWitnesses is how many series of a resource are asked when it last reported.
	maxWitnesses = 64
)

// eachLastSample yields, for up to limit series in each layer, the last sample with a value in a period.
func (w *writer) eachLastSample(matchers []*labels.Matcher, during metric.Period, limit int, yield func(*metric.Sample)) {
	if during.MinTime > during.MaxTime {
		return
	}
	consider := func(h history.History) {
		if s, ok := h.Before(metric.LastKey(during.MaxTime)); ok && during.Has(s.Time) {
			yield(&s)
		}
	}
	v := w.stored()
	slots := w.selectSlots(matchers)
	for _, slot := range slots[:min(len(slots), limit)] {
		consider(v.AppendHeadParts(nil, slot))
	}
	for _, l := range slices.Backward(v.Layers) {
		if !l.Overlaps(during) {
			continue
		}
		found, err := l.SelectSeries(context.Background(), l.Block.Index(), during, matchers)
		if err != nil {
			continue // Without the evidence, the batch is taken as it is.
		}
		for n, it := 0, found.Iterator(); it.HasNext() && n < limit; n++ {
			consider(history.History{&history.BlockPart{Layer: l, Series: it.Next()}})
		}
	}
}

// labelsLike returns matchers for the series that share some labels with the one in a slot.
func (w *writer) labelsLike(slot uint32, names ...string) []*labels.Matcher {
	matchers := make([]*labels.Matcher, len(names))
	for i, name := range names {
		matchers[i] = equalTo(name, w.Head.Index.Value(slot, name))
	}
	return matchers
}

// findRelabelling sets the page's CountedUntil if its target had other labels before the restart. The proof
// is an older series of the same name and instance that reported the very same start.
func (w *writer) findRelabelling() {
	b := w.batch
	if !b.Page.IsFirst || b.Page.CountedUntil != 0 || b.Page.Relays || w.newestAtOpen == noTime {
		return
	}
	first := slices.IndexFunc(b.Series, func(named metric.SeriesRow) bool {
		start := b.Starts[named.Row]
		return b.Kinds[named.Row].Has(metric.Cumulative) && start != 0 && start < w.newestAtOpen && w.rows[named.Row].refusal == metric.Ordinary
	})
	if first < 0 {
		return
	}
	row := b.Series[first].Row
	slot := w.rows[row].slot
	if w.loaded(slot).HasValue() {
		return
	}
	lately := metric.During(w.newestAtOpen-relabellingMemory.Milliseconds(), w.newestAtOpen)
	w.eachLastSample(w.labelsLike(slot, model.MetricNameLabel, model.InstanceLabel), lately, maxSiblings, func(s *metric.Sample) {
		if s.Claim == b.Starts[row] && !s.Flags.Has(metric.Delta) {
			b.Page.CountedUntil = max(b.Page.CountedUntil, s.Time)
		}
	})
}

// reportingProcess is an OTLP resource and the second in which a process of it began, or 0 for any.
type reportingProcess struct {
	reporter uint64
	second   int64
}

// lastReport returns when the process of the new series in a slot last reported before the restart, or 0
// if it did not lately.
func (f *newcomers) lastReport(reporter uint64, slot uint32, s *metric.Sample) int64 {
	if f.newestAtOpen == noTime {
		return 0
	}
	if !f.searched[reporter] {
		f.findReports(reporter, slot, s.Time)
	}
	if s.Claim == 0 || s.Claim == s.Time {
		return f.reported[reportingProcess{reporter, 0}]
	}
	// Some SDKs give each instrument a start of its own, moments after the others'.
	var last int64
	for second := s.Claim/1000 - 1; second <= s.Claim/1000+1; second++ {
		last = max(last, f.reported[reportingProcess{reporter, second}])
	}
	return last
}

// findReports looks at the other series of the job and instance that a resource has given the one in a slot.
func (f *newcomers) findReports(reporter uint64, slot uint32, time int64) {
	if f.searched == nil {
		f.searched, f.reported = map[uint64]bool{}, map[reportingProcess]int64{}
	}
	f.searched[reporter] = true
	lately := metric.During(time-starts.ReportMemory.Milliseconds(), min(time-1, f.newestAtOpen))
	f.eachLastSample(f.labelsLike(slot, model.JobLabel, model.InstanceLabel), lately, maxWitnesses, func(s *metric.Sample) {
		if s.Flags.Source() != metric.OTLP {
			return
		}
		note := func(p reportingProcess) { f.reported[p] = max(f.reported[p], s.Time) }
		note(reportingProcess{reporter, 0})
		if !s.Flags.Has(metric.Delta) {
			note(reportingProcess{reporter, s.Claim / 1000})
		}
	})
}
