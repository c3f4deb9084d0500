package kernel

import "github.com/onset-metrics/onset/internal/model/outline"

// Function is a range function, or an instant selector.
type Function struct {
	// Name is the function's name in PromQL.
	Name string
	// KeepsName is set when results keep the metric's name.
	KeepsName bool

	// selects is set when only the last sample of a window matters, and a stale marker there ends the series.
	selects bool
	// ignoresValues is set when floats also answers for histograms, which then count as one sample each.
	ignoresValues bool
	// wantsCounter is set when a series that does not look like a counter earns an annotation.
	wantsCounter bool
	// floats answers as Prometheus does, for a series that holds only floats.
	floats kernel
	// histograms does so for a series that holds any. If it is nil, Prometheus's own function answers.
	histograms kernel
	// exact answers by Onset's rules, for any series. It is nil when there are no such rules.
	exact kernel
	// onIncrements is set when exact adds up increments even of a cumulative series.
	onIncrements bool
	// needs is what floats uses of a summary. It is 0 if only samples will do.
	needs outline.Needs
}

// A kernel answers the given points, which are consecutive ones of the series in hand.
type kernel func(e *Evaluator, points []Point)

var functions = []*Function{
	{Name: "increase", floats: extrapolatedIncrease, histograms: histogramIncrease, needs: needsSlope, exact: exactIncrease, onIncrements: true, wantsCounter: true},
	{Name: "resets", floats: fallsAndRestarts, needs: needsSlope, exact: newLives, onIncrements: true},
	{Name: "rate", floats: extrapolatedRate, histograms: histogramRate, needs: needsSlope, exact: exactRate, wantsCounter: true},
	{Name: "irate", floats: lastSlope, histograms: lastHistogramSlope, exact: exactIrate},
	{Name: "sum_over_time", floats: sumOverTime, histograms: sumOfHistograms, needs: outline.NeedsSum},
	{Name: "avg_over_time", floats: avgOverTime, needs: outline.NeedsSum},
	{Name: "min_over_time", floats: minOverTime, needs: outline.NeedsMin},
	{Name: "max_over_time", floats: maxOverTime, needs: outline.NeedsMax},
	{Name: "count_over_time", floats: countOverTime, histograms: countOverTime, needs: outline.NeedsCount},
	{Name: "present_over_time", floats: presentOverTime, histograms: presentOverTime, needs: outline.NeedsCount},
	{Name: "first_over_time", floats: firstOverTime, needs: outline.NeedsFirst, KeepsName: true},
	{Name: "last_over_time", floats: lastOverTime, histograms: lastOfAnyType, needs: outline.NeedsCount, KeepsName: true},
	{Name: "stddev_over_time", floats: stddevOverTime},
	{Name: "stdvar_over_time", floats: stdvarOverTime},
	{Name: "quantile_over_time", floats: quantileOverTime},
	{Name: "changes", floats: changes},
}

// These read an instant selector: the last sample within the lookback, unless that is stale.
var (
	// Selector gives its value.
	Selector = &Function{Name: "last_over_time", floats: lastOverTime, histograms: lastOfAnyType, selects: true, KeepsName: true}
	// Timestamp and StartTimestamp give its time and its start, in seconds.
	Timestamp      = &Function{Name: "timestamp", floats: lastTime, selects: true, ignoresValues: true}
	StartTimestamp = &Function{Name: "start_timestamp", floats: lastStart, selects: true, ignoresValues: true}
	// InfoTime gives the time of an info metric's sample, in milliseconds.
	InfoTime = &Function{Name: "info", floats: infoTime, selects: true, ignoresValues: true, KeepsName: true}
)

// Lookup returns the range function of a name. One that has no kernel is left to Prometheus's code.
func Lookup(name string) *Function {
	for _, function := range functions {
		if function.Name == name {
			return function
		}
	}
	return &Function{Name: name, floats: (*Evaluator).callLibrary}
}

// Extended returns the function for an anchored or smoothed range, which is always left to Prometheus's code.
// The call's windows must include the lookback that such a range has around it.
func (f *Function) Extended() *Function {
	return &Function{Name: f.Name, KeepsName: f.KeepsName, wantsCounter: f.wantsCounter, floats: (*Evaluator).callLibrary}
}

// Counts reports whether the function has exact rules that differ from Prometheus's.
func (f *Function) Counts() bool { return f.exact != nil }
