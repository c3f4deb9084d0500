package query

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
)

var (
	overTimeFunctions = []string{"sum_over_time", "avg_over_time", "min_over_time", "max_over_time", "count_over_time", "last_over_time", "present_over_time"}
	allFunctions      = append([]string{"increase", "increase", "rate", "rate", "irate", "resets"}, overTimeFunctions...)
	// The empty name stands for an instant selector.
	otherFunctions = []string{"", "", "", "stddev_over_time", "stdvar_over_time", "quantile_over_time", "quantile_over_time", "changes", "delta", "idelta", "deriv"}
	rateFunctions  = []string{"rate", "rate", "irate", "max_over_time"}
	// quirks finds what exact mode does not copy: the cases of plan.isOdd, and @ inside a subquery
	// with an offset, for which the general engine may look outside the bounds that it selected.
	quirks = regexp.MustCompile(`90\.0005|quantile|@.*:.*offset`)
)

func TestPrometheusModeEqualsGeneralEngine(t *testing.T) {
	compareRandomQueries(t, Prometheus, allFunctions, habits{oddValues: true, oddStarts: true, flags: true}, 24, inMemory)
}

func TestSelectorsAndOtherFunctionsEqualGeneralEngine(t *testing.T) {
	compareRandomQueries(t, Prometheus, otherFunctions, habits{oddValues: true, oddStarts: true, flags: true}, 24, inMemory)
}

func TestExactRatesOfCountersEqualGeneralEngine(t *testing.T) {
	compareRandomQueries(t, Exact, rateFunctions, habits{oddValues: true}, 24, inMemory)
}

func inMemory(seed uint64, source *memory) storage.Queryable {
	if seed%3 == 0 {
		return source.withIteratorsOnly()
	}
	return source
}

func compareRandomQueries(t *testing.T, mode Increase, functions []string, h habits, seeds uint64, keep func(uint64, *memory) storage.Queryable) {
	answered, total := 0, 0
	for seed := range seeds {
		r := newRandom(seed)
		options := testOptions()
		options.EnableDelayedNameRemoval, options.EnableTypeAndUnitLabels, options.EnableQueryCost = seed%2 == 0, seed%5 == 0, seed%7 == 0
		options.UseStartTimestamps = mode != Classic
		general, ours := promql.NewEngine(options), NewEngine(Options{EngineOpts: options, Increase: mode})
		source := keep(seed, r.storage(h))
		for range 100 {
			request := r.request(r.expression(functions, r.IntN(3)))
			if mode == Exact && quirks.MatchString(request.text) {
				continue
			}
			hasPoints, err := compareEngines(t, general, ours, source, request, mode)
			if err != nil {
				t.Fatalf("seed %d, %+v: %v", seed, request, err)
			}
			if total++; hasPoints {
				answered++
			}
		}
	}
	if answered < total/3 {
		t.Errorf("only %d of %d queries had an answer", answered, total)
	}
}

func compareEngines(t *testing.T, general, ours promql.QueryEngine, source storage.Queryable, r request, mode Increase) (hasPoints bool, err error) {
	wantQuery, gotQuery := r.prepare(t, general, source), r.prepare(t, ours, source)
	want, got := wantQuery.Exec(t.Context()), gotQuery.Exec(t.Context())
	if want.Err != nil || got.Err != nil {
		if fmt.Sprint(want.Err) != fmt.Sprint(got.Err) {
			return false, fmt.Errorf("error %q, want %q", fmt.Sprint(got.Err), fmt.Sprint(want.Err))
		}
		return false, nil
	}
	if err := compareMatrices(asMatrix(want), asMatrix(got)); err != nil {
		return false, err
	}
	if want, got := notes(want, r.text), notes(got, r.text); want != got {
		return false, fmt.Errorf("annotations\n%s\nwant\n%s", got, want)
	}
	wantStats, gotStats := *wantQuery.Stats().Samples, *gotQuery.Stats().Samples
	gotStats.PeakSamples = wantStats.PeakSamples
	if mode == Exact {
		// The margin before the first window can bring in more series.
		gotStats.TotalSeries = min(gotStats.TotalSeries, wantStats.TotalSeries)
	}
	if !reflect.DeepEqual(wantStats, gotStats) {
		return false, fmt.Errorf("statistics\n%+v\nwant\n%+v", gotStats, wantStats)
	}
	return len(asMatrix(want)) > 0, nil
}

func compareMatrices(want, got promql.Matrix) error {
	byLabels := func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) }
	slices.SortFunc(want, byLabels)
	slices.SortFunc(got, byLabels)
	if len(want) != len(got) {
		return fmt.Errorf("got\n%v\nwant\n%v", got, want)
	}
	for i := range want {
		same := labels.Equal(want[i].Metric, got[i].Metric) &&
			slices.EqualFunc(want[i].Floats, got[i].Floats, func(a, b promql.FPoint) bool { return a.T == b.T && near(a.F, b.F) }) &&
			slices.EqualFunc(want[i].Histograms, got[i].Histograms, func(a, b promql.HPoint) bool { return a.T == b.T && nearHistograms(a.H, b.H) })
		if !same {
			return fmt.Errorf("got\n%v\nwant\n%v", got[i], want[i])
		}
	}
	return nil
}

// near allows for adding the same floats in another order.
func near(a, b float64) bool {
	return a == b || math.IsNaN(a) && math.IsNaN(b) || math.Abs(a-b) <= 1e-12*min(math.Abs(a), math.Abs(b))
}

func nearHistograms(a, b *histogram.FloatHistogram) bool {
	a, b = a.Copy().Compact(0), b.Copy().Compact(0)
	return a.Schema == b.Schema && near(a.Count, b.Count) && near(a.Sum, b.Sum) &&
		slices.Equal(a.PositiveSpans, b.PositiveSpans) && slices.EqualFunc(a.PositiveBuckets, b.PositiveBuckets, near)
}
