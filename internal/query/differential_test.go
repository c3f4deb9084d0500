package query

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
)

var (
	overTimeFunctions = []string{"sum_over_time", "avg_over_time", "min_over_time", "max_over_time", "count_over_time", "last_over_time", "present_over_time"}
	allFunctions      = append([]string{"increase", "increase", "rate", "rate", "irate", "resets"}, overTimeFunctions...)
	// The empty name stands for an instant selector.
	otherFunctions = []string{"", "", "", "stddev_over_time", "stdvar_over_time", "quantile_over_time", "quantile_over_time", "changes", "delta", "idelta", "deriv"}
	rateFunctions  = []string{"rate", "rate", "irate", "max_over_time"}
	// quirks finds what Onset does not copy. Prometheus rounds a fraction of a millisecond with the offset, lets an @ in
	// a parameter drift with the steps, and may look for one in a subquery with an offset outside what it selected.
	quirks = regexp.MustCompile(`90\.0005\] |quantile\(scalar\(count\([^/]*(1/3[^/]*)?@|@.*:.*offset`)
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
			if quirks.MatchString(request.text) {
				continue
			}
			outcome, err := compareEngines(t, general, ours, source, request, leniency{series: true})
			if err != nil {
				t.Errorf("seed %d, %+v: %v", seed, request, err)
			}
			total++
			if outcome == hadPoints {
				answered++
			}
		}
	}
	if answered < total/3 {
		t.Errorf("only %d of %d queries had an answer", answered, total)
	}
}

type outcome int

const (
	wasEmpty outcome = iota
	hadPoints
	wasRefused
)

// leniency says where the engines may differ.
type leniency struct {
	// series allows another count of selected series. Onset selects no time that no window holds, but in exact mode
	// looks a little before the first.
	series bool
	// narrowing allows fewer annotations and samples.
	narrowing bool
}

func compareEngines(t *testing.T, general, ours promql.QueryEngine, source storage.Queryable, r request, lenient leniency) (outcome, error) {
	wantQuery, gotQuery := r.prepare(t, general, source), r.prepare(t, ours, source)
	defer gotQuery.Close()
	want, got := wantQuery.Exec(t.Context()), gotQuery.Exec(t.Context())
	if want.Err != nil || got.Err != nil {
		return wasRefused, compareErrors(want.Err, got.Err, r.text)
	}
	if err := compareMatrices(asMatrix(want), asMatrix(got)); err != nil {
		return wasEmpty, err
	}
	// A repeated subexpression is evaluated once, in its first place.
	repeats := repeatsSelector(gotQuery.Statement())
	if err := compareNotes(notes(want, r.text), notes(got, r.text), repeats, lenient.narrowing); err != nil {
		return wasEmpty, err
	}
	wantStats, gotStats := *wantQuery.Stats().Samples, *gotQuery.Stats().Samples
	gotStats.PeakSamples = wantStats.PeakSamples
	if lenient.series {
		gotStats.TotalSeries = wantStats.TotalSeries
	}
	countsAlike := !repeats && !lenient.narrowing && !countedOtherwise.MatchString(r.text)
	if countsAlike && !reflect.DeepEqual(wantStats, gotStats) {
		return wasEmpty, fmt.Errorf("statistics\n%+v\nwant\n%+v", gotStats, wantStats)
	}
	if len(asMatrix(want)) == 0 {
		return wasEmpty, nil
	}
	return hadPoints, nil
}

// countedOtherwise finds the rare expressions whose samples are counted at other steps, or of other series.
var countedOtherwise = regexp.MustCompile(`info\(|smoothed|anchored`)

// compareErrors lets a query with several faults name any of them. Prometheus names the one at the earliest step, and
// among those of one step picks by chance.
func compareErrors(want, got error, text string) error {
	isClash := func(err error) bool { return clash.MatchString(fmt.Sprint(err)) }
	kind := func(err error) string { return namedSeries.ReplaceAllString(fmt.Sprint(err), "") }
	switch {
	case kind(want) == kind(got), isClash(want) && isClash(got):
	case want != nil && got != nil && strings.Count(text, "(") > 3:
	default:
		return fmt.Errorf("error %q, want %q", fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}

var (
	clash       = regexp.MustCompile(`^(found duplicate series|multiple matches|vector cannot contain)`)
	namedSeries = regexp.MustCompile(`\{.*\}`)
	position    = regexp.MustCompile(` \(\d+:\d+\)`)
	// forced is what histogram_quantile says of all buckets that it mended. Prometheus doubles their count at each step.
	forced = regexp.MustCompile(`, from buckets .*`)
	// byChance finds what Prometheus reports or not by the order of series: only the last fault of an operator at each
	// step, and nothing more of histograms in a group whose first value is a float.
	byChance    = regexp.MustCompile(`incompatible sample types|mix of histograms with exponential and custom`)
	forcedCount = regexp.MustCompile(`over \d+ samples`)
)

func compareNotes(want, got string, repeats, mayLack bool) error {
	want, got = forcedCount.ReplaceAllString(want, ""), forcedCount.ReplaceAllString(got, "")
	if repeats || mayLack {
		want = forced.ReplaceAllString(position.ReplaceAllString(want, ""), "")
		got = forced.ReplaceAllString(position.ReplaceAllString(got, ""), "")
	}
	isUnwanted := func(note string) bool { return !strings.Contains(want, note) && !byChance.MatchString(note) }
	isMissing := func(note string) bool { return !strings.Contains(got, note) && !mayLack }
	if !slices.ContainsFunc(strings.Split(got, "\n"), isUnwanted) && !slices.ContainsFunc(strings.Split(want, "\n"), isMissing) {
		return nil
	}
	return fmt.Errorf("annotations\n%s\nwant\n%s", got, want)
}

func repeatsSelector(statement parser.Statement) (repeats bool) {
	seen := map[string]bool{}
	parser.Inspect(statement.(*parser.EvalStmt).Expr, func(node parser.Node, _ []parser.Node) error {
		if selector, ok := node.(*parser.VectorSelector); ok {
			text := fmt.Sprint(selector.LabelMatchers)
			repeats, seen[text] = repeats || seen[text], true
		}
		return nil
	})
	return repeats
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
