package kernel

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/query/column"
)

// Columnar is a series of Onset's store. Different series may be read at the same time.
type Columnar interface {
	// Read replaces dst with the samples from mint to maxt, both included.
	Read(dst *metric.Run, mint, maxt int64) error
	// Before returns the last sample with a value before t, however old it is.
	Before(t int64) (metric.Sample, bool, error)
}

// traits are what a run holds beyond ordinary cumulative floats.
type traits struct {
	histograms bool
	// deltas and doubted samples are looked for only by the functions that treat them apart.
	deltas, doubted bool
	// huge is set if a value IsHuge.
	huge bool
}

func (e *Evaluator) forgetSamples() {
	e.run.Reset()
	e.stretches.reset()
	e.histograms.reset()
	e.run.Arena = &e.histograms.arena
	e.traits, e.library.filled = traits{}, false
}

// load reads the samples for the windows that end from first to last.
func (e *Evaluator) load(series storage.Series, first, last int64) error {
	e.forgetSamples()
	mint, maxt := max(e.call.ReadsFrom(first), e.call.Mint), min(last, e.call.Maxt)
	if mint > maxt {
		return nil
	}
	if !e.readOutline(series, first, last) {
		if err := e.read(series, mint, maxt); err != nil {
			return err
		}
	}
	if e.call.IgnoresStarts {
		clear(e.run.Starts)
	}
	if e.call.Exact && !e.call.Function.onIncrements {
		all := e.run.AllFlags()
		e.traits.deltas, e.traits.doubted = all.Has(metric.Delta), e.hasDoubted(all)
	}
	if !e.call.Function.selects {
		e.dropValueless()
	}
	if e.lacksPrevious(minus(first, e.call.width())) {
		if err := e.prependPrevious(series); err != nil {
			return err
		}
	}
	e.placeStretches()
	e.traits.histograms = len(e.run.Histograms) > 0
	if e.traits.histograms {
		e.histograms.fill(&e.run, e.call)
	}
	return nil
}

// loadColumn is load for the results of a subquery, which have no starts.
func (e *Evaluator) loadColumn(grid column.Grid, results *column.Column, first, last int64) {
	run := &e.run
	e.forgetSamples()
	from, to := max(results.First, grid.StepsBefore(e.call.ReadsFrom(first))), min(results.End(), grid.StepsBefore(last+1))
	if from >= to {
		return
	}
	run.Grow(to - from)
	clear(run.Starts)
	clear(run.Flags)
	copy(run.Values, results.Values[from-results.First:])
	for i := range run.Times {
		run.Times[i] = grid.At(from + i)
	}
	for step := from; step < to && len(results.Histograms) > 0; step++ {
		if h := results.HistogramAt(step); h != nil {
			run.SetHistogram(step-from, metric.Histogram{Float: withoutResetHint(h)})
		}
	}
	// A step with no value holds a stale marker.
	e.dropValueless()
	e.traits.histograms = len(run.Histograms) > 0
	if e.traits.histograms {
		e.histograms.fill(run, e.call)
	}
}

// withoutResetHint drops a hint that is about the sample before, which a subquery may have skipped.
func withoutResetHint(h *histogram.FloatHistogram) *histogram.FloatHistogram {
	if h.CounterResetHint == histogram.GaugeType || h.CounterResetHint == histogram.UnknownCounterReset {
		return h
	}
	unknown := *h
	unknown.CounterResetHint = histogram.UnknownCounterReset
	return &unknown
}

func (e *Evaluator) read(series storage.Series, mint, maxt int64) error {
	columns, ok := series.(Columnar)
	if !ok {
		e.call.Foreign.Lock()
		defer e.call.Foreign.Unlock()
		// Earlier knows only what is before the bounds, so all that is within them is read.
		return e.iterate(series, e.call.Mint, maxt)
	}
	if e.call.Exact {
		return columns.Read(&e.run, mint, maxt)
	}
	return e.readWithHints(columns, mint, maxt)
}

// readWithHints also finds the reset hints that the store's iterator gives to histograms, because Prometheus's
// answers depend on them. That takes the sample before the first, which floats do not need.
func (e *Evaluator) readWithHints(series Columnar, mint, maxt int64) error {
	run := &e.run
	if !e.call.metHistograms.Load() {
		if err := series.Read(run, mint, maxt); err != nil || len(run.Histograms) == 0 {
			return err
		}
		e.call.metHistograms.Store(true)
		e.forgetSamples()
	}
	if err := series.Read(run, minus(mint, starts.HintLookBehind), maxt); err != nil {
		return err
	}
	first, _ := slices.BinarySearch(run.Times, mint)
	if len(run.Histograms) > 0 {
		e.histograms.findStoredHints(run, first, e.call.SkipBuckets)
	}
	run.Delete(0, first)
	return nil
}

func (e *Evaluator) iterate(series storage.Series, mint, maxt int64) error {
	e.iterator = series.Iterator(e.iterator)
	if e.call.SkipBuckets && !e.call.Exact {
		return ReadIterator(&e.run, promql.NewHistogramStatsIterator(e.iterator), mint, maxt)
	}
	return ReadIterator(&e.run, e.iterator, mint, maxt)
}

// ReadIterator replaces dst with a new iterator's samples from mint to maxt, both included.
func ReadIterator(dst *metric.Run, it chunkenc.Iterator, mint, maxt int64) error {
	dst.Reset()
	kind := it.Next()
	if kind != chunkenc.ValNone && it.AtT() < mint {
		kind = it.Seek(mint)
	}
	for ; kind != chunkenc.ValNone && it.AtT() <= maxt; kind = it.Next() {
		sample := metric.Sample{Start: it.AtST()}
		if kind == chunkenc.ValFloat {
			sample.Time, sample.Value = it.At()
		} else {
			sample.Time, sample.Histogram.Float = it.AtFloatHistogram(nil)
			if value.IsStaleNaN(sample.Histogram.Sum()) {
				sample.Value, sample.Histogram = metric.StaleMarker(), metric.Histogram{}
			}
		}
		dst.Append(&sample)
	}
	return it.Err()
}

// usesIncrements reports whether the series in hand is counted by its increments.
func (e *Evaluator) usesIncrements() bool {
	return e.call.Exact && (e.call.Function.onIncrements || e.traits.deltas || e.traits.doubted)
}

// dropValueless removes stale markers, and all NaNs from a series that is counted.
func (e *Evaluator) dropValueless() {
	run := &e.run
	kept, counted := skipOrdinary(run.Values), e.usesIncrements()
	for i := kept; i < run.Len(); i++ {
		v := run.Values[i]
		if value.IsStaleNaN(v) || counted && math.IsNaN(v) {
			continue
		}
		if IsHuge(v) {
			e.traits.huge = true
		}
		run.Starts[kept], run.Times[kept], run.Values[kept], run.Flags[kept] = run.Starts[i], run.Times[i], v, run.Flags[i]
		if len(run.Histograms) > 0 {
			run.Histograms[kept] = run.Histograms[i]
		}
		if len(run.Doubts) > 0 {
			run.Doubts[kept] = run.Doubts[i]
		}
		kept++
	}
	run.Truncate(kept)
}

// skipOrdinary returns an index before which no value is NaN, infinite or huge. It looks at every
// sample of a query, so it takes several at a time.
func skipOrdinary(values []float64) int {
	rest := values
	if len(values) > 0 && math.Abs(values[0]) < HugeSize && metric.IsConstant(values) {
		return len(values)
	}
	for ; len(rest) >= 8; rest = rest[8:] {
		// The square of any such value is infinite or NaN.
		v := (*[8]float64)(rest)
		squares := (v[0]*v[0] + v[1]*v[1]) + (v[2]*v[2] + v[3]*v[3]) + ((v[4]*v[4] + v[5]*v[5]) + (v[6]*v[6] + v[7]*v[7]))
		if !(squares <= math.MaxFloat64) {
			break
		}
	}
	return len(values) - len(rest)
}

// lacksPrevious reports whether the first sample counts and its increment depends on an older one.
func (e *Evaluator) lacksPrevious(firstWindowStart int64) bool {
	if !e.usesIncrements() || e.run.Len() == 0 || e.run.Times[0] <= firstWindowStart {
		return false
	}
	return e.pointAt(0).NeedsPrevious()
}

func (e *Evaluator) prependPrevious(series storage.Series) (err error) {
	var previous metric.Sample
	var found bool
	run := &e.run
	if columns, ok := series.(Columnar); ok {
		previous, found, err = columns.Before(run.Times[0])
	} else {
		previous, found, err = e.call.Earlier(e.labels)
	}
	if err != nil || !found {
		return err
	}
	run.Grow(1)
	copy(run.Starts[1:], run.Starts)
	copy(run.Times[1:], run.Times)
	copy(run.Values[1:], run.Values)
	copy(run.Flags[1:], run.Flags)
	if len(run.Histograms) > 0 {
		copy(run.Histograms[1:], run.Histograms)
	}
	if len(run.Doubts) > 0 {
		copy(run.Doubts[1:], run.Doubts)
	}
	run.Set(0, &previous)
	return nil
}

func (e *Evaluator) pointAt(i int) starts.Point { return starts.PointAt(&e.run, i) }
