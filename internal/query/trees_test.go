package query

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// TestRandomTreesEqualPrometheus takes more seeds from ONSET_SEEDS.
func TestRandomTreesEqualPrometheus(t *testing.T) {
	t.Parallel()
	compareRandomTrees(t, seeds(40), 150, 9, false)
}

// With many series, joins narrow their sides and leave out what they do not need, with its annotations.
func TestNarrowedJoinsEqualPrometheus(t *testing.T) {
	t.Parallel()
	compareRandomTrees(t, seeds(40)/10, 60, 130, true)
}

func seeds(usual uint64) uint64 {
	if more, err := strconv.ParseUint(os.Getenv("ONSET_SEEDS"), 10, 64); err == nil {
		return more
	}
	if testing.Short() {
		return usual / 4
	}
	return usual
}

func compareRandomTrees(t *testing.T, seeds uint64, queries, pods int, mayNarrow bool) {
	var answered, refused, total int
	for seed := range seeds {
		r := trees{random: newRandom(seed), pods: pods}
		options, mode := testOptions(), pick(r.random, Prometheus, Classic)
		options.EnableDelayedNameRemoval, options.UseStartTimestamps = seed%4 == 3, mode != Classic
		general, ours := promql.NewEngine(options), NewEngine(Options{EngineOpts: options, Increase: mode})
		var source storage.Queryable = r.cluster()
		if mayNarrow {
			source = stored(t, source.(*memory))
		}
		for range queries {
			text := r.vector(1 + r.IntN(3))
			if mayNarrow {
				text = r.join(1 + r.IntN(2))
			}
			request := r.request(text)
			outcome, err := compareEngines(t, general, ours, source, request, leniency{series: true, narrowing: mayNarrow})
			if err != nil {
				t.Errorf("seed %d, %+v: %v", seed, request, err)
			}
			total++
			switch outcome {
			case hadPoints:
				answered++
			case wasRefused:
				refused++
			}
		}
	}
	if answered < total/3 || refused < total/50 {
		t.Errorf("of %d queries only %d had an answer, and %d an error", total, answered, refused)
	}
}

// trees makes random expressions, and a cluster for them in which series come and go.
type trees struct {
	random
	pods int
}

const clusterSpan = 1_800_000

// life returns the samples of a series that lives for some of the time.
func (r trees) life(from, to int64, next func(*metric.Sample)) (samples []metric.Sample) {
	for t := from + r.Int64N(30_000); t < to; t += 30_000 {
		sample := metric.Sample{Time: t}
		next(&sample)
		if r.oneIn(30) {
			sample = metric.Sample{Time: t, Value: metric.StaleMarker()}
		}
		samples = append(samples, sample)
	}
	return append(samples, metric.Sample{Time: to + 30_000, Value: metric.StaleMarker()})
}

func (r trees) counter(start int64) func(*metric.Sample) {
	var total float64
	return func(s *metric.Sample) {
		if r.oneIn(25) {
			total, start = 0, s.Time-1000
		}
		total += float64(r.IntN(10))
		s.Start, s.Value = start, total
	}
}

func (r trees) cluster() *memory {
	m := &memory{}
	for pod := range r.pods {
		from := pick(r.random, 1, 1, r.Int64N(clusterSpan))
		to := pick(r.random, clusterSpan, clusterSpan, from+r.Int64N(clusterSpan))
		own := fmt.Sprintf(`job="%d",instance="%d"`, pod%3, pod)
		for code := range 1 + r.IntN(2) {
			m.add(fmt.Sprintf(`a_total{%s,code="%d"}`, own, code), r.life(from, to, r.counter(from))...)
		}
		m.add(`b{`+own+`}`, r.life(from, to, func(s *metric.Sample) {
			s.Value = float64(r.IntN(5) - 1)
			if r.oneIn(100) {
				s.Value = pick(r.random, math.NaN(), math.Inf(1), math.Inf(-1))
			}
		})...)
		m.add(`unique{`+own+`}`, r.life(from, to, func(s *metric.Sample) { s.Value = r.Float64() })...)

		// Most pods that move to another node end there before they begin on the next.
		moves := pick(r.random, to, to, from+(to-from)/2)
		one := func(s *metric.Sample) { s.Value = 1 }
		m.add(`target_info{`+own+`,node="old"}`, r.life(from, moves, one)...)
		if moves < to {
			m.add(`target_info{`+own+`,node="new"}`, r.life(moves+pick[int64](r.random, 30_000, 30_000, 30_000, -60_000), to, one)...)
		}
		if pod < 9 {
			r.addHistograms(m, own, from, to)
		}
	}
	return m
}

func (r trees) addHistograms(m *memory, own string, from, to int64) {
	for i, bound := range []string{"0.1", "1", "1.0", "+Inf", pick(r.random, "5", "5", "5", "oops")} {
		m.add(fmt.Sprintf(`h_bucket{%s,le=%q}`, own, bound), r.life(from, to, func(s *metric.Sample) {
			s.Value = float64((s.Time - from) / 30_000 * int64(1+i*i))
		})...)
	}
	schema := pick[int32](r.random, 0, 0, 0, 1)
	var counts [3]float64
	m.add(`h{`+own+`}`, r.life(from, to, func(s *metric.Sample) {
		counts[r.IntN(len(counts))] += float64(r.IntN(10))
		s.Histogram.Float = newHistogram(schema, counts[:]...)
	})...)
}

func (r trees) pick(choices ...string) string { return pick(r.random, choices...) }

func (r trees) selector() string {
	name := r.pick("a_total", "a_total", "b", "b", "b", "unique", "target_info", "target_info", "h", "h_bucket")
	switch r.IntN(16) {
	case 0:
		return r.pick("nothing", `{__name__=~"b|unique"}`, `{instance="2",le=""}`)
	case 1, 2, 3, 4:
		return name + r.pick(`{job="1"}`, `{instance=~"1|2|4"}`, `{instance="3"}`, `{job!="0"}`)
	default:
		return name
	}
}

func (r trees) offset() string { return r.pick("", "", "", "", "", " offset 2m", " offset -47s") }

func (r trees) modifiers() string {
	return r.pick("", "", "", "", "", "", "", " @ 900", " @ end()") + r.offset()
}

var rangeFunctions = strings.Fields(`rate rate increase irate resets changes delta idelta sum_over_time max_over_time
	min_over_time count_over_time last_over_time first_over_time present_over_time absent_over_time mad_over_time ts_of_max_over_time`)

func (r trees) ofRange(window string, depth int) string {
	switch r.IntN(12) {
	case 0:
		return fmt.Sprintf("quantile_over_time(%s, %s)", r.scalar(depth), window)
	case 1:
		return fmt.Sprintf("predict_linear(%s, %s)", window, r.scalar(depth))
	default:
		return r.pick(rangeFunctions...) + "(" + window + ")"
	}
}

func (r trees) leaf() string {
	switch r.IntN(14) {
	case 0, 1, 2, 3:
		return r.ofRange(r.selector()+r.pick("[1m]", "[2m]", "[5m]")+r.modifiers(), 0)
	case 4:
		return r.pick("rate", "increase", "delta", "changes") + "(" + r.selector() + "[2m]" + r.pick(" anchored", " anchored", " smoothed") + r.offset() + ")"
	case 5:
		return r.pick("timestamp", "start_timestamp") + "(" + r.selector() + r.pick("", " offset 1m", " @ 900") + ")"
	case 6:
		// No two values of unique are equal, so the winners do not depend on the order of series.
		return fmt.Sprintf("%s %s (%s, unique)", r.pick("topk", "bottomk"), r.grouping(), r.pick("1", "1", "2", "5", "0", "time() % 4"))
	default:
		return r.selector() + r.modifiers()
	}
}

func (r trees) scalar(depth int) string {
	switch choice := r.IntN(8); {
	case choice == 0:
		return "(time() % 7 / 5)"
	case choice == 1 && depth > 0:
		return "scalar(" + r.vector(depth-1) + ")"
	case choice == 2 && depth > 0:
		return "(" + r.scalar(depth-1) + r.pick(" + ", " * ", " > bool ", " / ") + r.scalar(depth-1) + ")"
	default:
		return r.pick("0", "1", "1", "2", "0.5", "0.9", "(-1)", "3", "NaN")
	}
}

func (r trees) grouping() string {
	return r.pick("", "by (job)", "by (job)", "by (instance)", "by (job, instance)", "by (le, job)", "without (instance)", "without (code, node)", "by (__name__)")
}

func (r trees) aggregation(depth int) string {
	grouping, of := r.grouping(), r.vector(depth-1)
	// Prometheus gives a parameter's @ no fixed time, so these have none.
	parameter := r.pick("1", "2", "0.5", "0.9", "0", "-1", "NaN", "time() % 3", `scalar(count(b)) / 4`)
	switch r.IntN(12) {
	case 0:
		// Which of several equal values wins depends on the order of series, which Prometheus leaves to chance.
		return fmt.Sprintf("%s %s (%s %[2]s (%[4]s, %s))", r.pick("min", "max", "count"), grouping, r.pick("topk", "bottomk"), parameter, of)
	case 1:
		return fmt.Sprintf("count %s (limitk %[1]s (%s, %s))", grouping, parameter, of)
	case 2:
		return fmt.Sprintf("%s %s (%s, %s)", r.pick("quantile", "quantile", "limit_ratio"), grouping, parameter, of)
	case 3:
		return fmt.Sprintf(`count_values %s (%q, round(%s * 0.7310585) + 0)`, grouping, r.pick("value", "job", "code"), of)
	case 4:
		return fmt.Sprintf("round(%s %s (%s) * 0.7310585, 0.001)", r.pick("stddev", "stdvar", "avg"), grouping, of)
	default:
		return fmt.Sprintf("%s %s (%s)", r.pick("sum", "sum", "min", "max", "count", "group"), grouping, of)
	}
}

func (r trees) operator() string {
	return r.pick("+", "-", "*", "*", "/", "/", "==", "!=", ">", "<=", "> bool", "== bool", "atan2")
}

var nativeHistograms = regexp.MustCompile(`\bh\b|le=""`)

func (r trees) join(depth int) string {
	side := func() string {
		if r.oneIn(2) {
			// Such a side has no duplicates in most matches.
			return r.pick("sum", "max") + " by (instance, job) (" + r.vector(depth-1) + ")"
		}
		return r.vector(depth - 1)
	}
	left, right := side(), side()
	if r.oneIn(8) {
		right = left
	}
	matching := r.pick("on (instance)", "on (instance)", "on (job, instance)", "on (job)", "on ()", "ignoring (code, node, le)", "ignoring ()")
	if r.oneIn(3) {
		return fmt.Sprintf("(%s) %s %s (%s)", left, r.pick("and", "or", "unless"), matching, right)
	}
	group := r.pick("", "", "group_left ()", "group_left (node)", "group_left (node)", "group_right (code)")
	// Prometheus fills in for a histogram that the operator cannot take, as if it were not there.
	if r.oneIn(3) && !nativeHistograms.MatchString(left+" "+right) {
		group += r.pick(" fill (0)", " fill_left (2)", " fill_right (2)")
	}
	return fmt.Sprintf("(%s) %s %s %s (%s)", left, r.operator(), matching, group, right)
}

func (r trees) function(depth int) string {
	of := r.vector(depth - 1)
	switch r.IntN(10) {
	case 0, 1:
		return fmt.Sprintf(`label_replace(%s, %q, %q, "instance", %q)`, of, r.pick("node", "job", "instance", "new"), r.pick("$1", "x$1", ""), r.pick("(.*)", "([0-3])", "(.).*"))
	case 2:
		return fmt.Sprintf(`label_join(%s, %q, "-", "job", %q)`, of, r.pick("new", "instance"), r.pick("instance", "code"))
	case 3:
		return fmt.Sprintf(r.pick("clamp_min(%s, %s)", "clamp_max(%s, %s)", "clamp(%s, %s, 2)"), of, r.scalar(depth))
	case 4:
		// For each further quantile Prometheus adds up the buckets of equal bounds again, so there are none.
		of = r.pick("rate(h[2m])", `sum by (le) (h_bucket{le!="1.0"})`)
		return fmt.Sprintf(`histogram_quantiles(%s, "q", 0.25, %s)`, of, r.pick("0.9", "2", "time() % 7 / 5"))
	case 5, 8:
		of = r.pick(of, "rate(h[2m])", "h_bucket", "sum by (le, job) (rate(h_bucket[5m]))", `sum by (job) (h)`)
		return fmt.Sprintf(r.pick("histogram_quantile(%s, %s)", "histogram_quantile(%s, %s)", "histogram_fraction(%s, 2, %s)"), r.scalar(depth), of)
	case 6:
		return r.pick("histogram_count", "histogram_sum", "histogram_avg", "histogram_stddev") + "(" + r.pick(of, "h", "rate(h[2m])") + ")"
	case 7:
		return r.pick("vector("+r.scalar(depth)+")", "hour()", "info("+r.selector()+r.offset()+")", "b smoothed")
	default:
		return r.pick("abs", "sgn", "sqrt", "-", "absent", "timestamp", "sort", "sort_desc", "days_in_month", "deg") + "(" + of + ")"
	}
}

func (r trees) vector(depth int) string {
	if depth <= 0 {
		return r.leaf()
	}
	switch r.IntN(10) {
	case 0, 1:
		return r.aggregation(depth)
	case 2, 3, 4:
		return r.join(depth)
	case 5:
		return fmt.Sprintf(r.pick("(%s) %s %s", "%[3]s %[2]s (%[1]s)"), r.vector(depth-1), r.pick(r.operator(), r.operator(), "</"), r.scalar(depth))
	case 6:
		inner := r.vector(depth - 1)
		// Prometheus looks in the wrong place for an @ within a subquery that has an offset.
		modifiers := ""
		if !strings.Contains(inner, "@") {
			modifiers = r.modifiers()
		}
		return r.ofRange("("+inner+")"+r.pick("[3m:1m]", "[2m:]", "[4m:47s]", "[20s:2m]")+modifiers, depth-1)
	default:
		return r.function(depth)
	}
}

func (r trees) request(text string) request {
	start := r.Int64N(clusterSpan/1000) * 1000
	if r.oneIn(3) {
		return request{text: text, start: start, end: start}
	}
	step := pick[int64](r.random, 15_000, 60_000, 61_001, 200_000)
	return request{text: text, start: start, end: start + r.Int64N(12*step), step: step}
}
