package views

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

// epoch is on the hour. Tests give times as seconds after it.
const epoch = 1_800_000_000_000

func ms(seconds int) int64 { return epoch + int64(seconds)*1000 }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is views on a real store, with a disk and a clock that the test controls.
type rig struct {
	t       testing.TB
	fs      *disktest.FS
	now     int
	config  string
	store   *store.Store
	manager *Manager
}

func newRig(t testing.TB, config string) *rig {
	r := &rig{t: t, config: config}
	r.boot(disktest.New())
	return r
}

func (r *rig) boot(fs *disktest.FS) {
	r.t.Helper()
	clock := func() time.Time { return time.UnixMilli(ms(r.now)) }
	s, err := store.Open(store.Options{Dir: "/data", FS: fs, Manual: true, Now: clock})
	must(r.t, err)
	r.fs, r.store, r.manager = fs, s, New(Options{Store: s, Now: clock})
	r.reload(r.config)
}

func (r *rig) reload(config string) {
	r.t.Helper()
	var byName map[string]viewdef.Settings
	must(r.t, yaml.UnmarshalStrict([]byte(config), &byName))
	definitions, fault := viewdef.Define(byName)
	if fault != nil {
		r.t.Fatal(fault)
	}
	r.config = config
	must(r.t, r.manager.Apply(definitions))
}

// crash cuts the power, and starts again some seconds later.
func (r *rig) crash(luck *rand.Rand, outage int) {
	r.t.Helper()
	r.now += outage
	r.boot(r.fs.PowerCut(luck))
}

// runTo lets the views work every five seconds up to a time.
func (r *rig) runTo(seconds int) {
	for r.now < seconds {
		r.now = min(r.now+5, seconds)
		_ = r.store.Sync() // as its background work would, which is how it recovers from a failure
		r.manager.step(context.Background())
	}
}

// sample is a row to write.
type sample struct {
	series      string
	typ         model.MetricType
	kind        metric.Kind
	start, time int64
	value       float64
	histogram   *histogram.FloatHistogram
	origin      metric.Origin
}

func counter(series string, start, at int, value float64) sample {
	return sample{series: series, typ: model.MetricTypeCounter, kind: metric.Cumulative, start: ms(start), time: ms(at), value: value}
}

func delta(series string, start, at int, value float64) sample {
	s := counter(series, start, at, value)
	s.kind = metric.Interval
	return s
}

func level(series string, at int, value float64) sample {
	return sample{series: series, typ: model.MetricTypeGauge, time: ms(at), value: value}
}

func untyped(series string, at int, value float64) sample {
	return sample{series: series, time: ms(at), value: value}
}

func native(series string, start, at int, h *histogram.FloatHistogram) sample {
	return sample{series: series, typ: model.MetricTypeHistogram, kind: metric.Cumulative, start: ms(start), time: ms(at), histogram: h}
}

// classicOf is the parts of the classic histogram of some observations.
func classicOf(name, pod string, start, at int, bounds []float64, observations ...float64) (parts []sample) {
	add := func(suffix, le string, kind metric.Kind, value float64) {
		if len(parts) > 0 {
			kind |= metric.Follows
		}
		parts = append(parts, sample{
			series: fmt.Sprintf(`%s%s{pod=%q%s}`, name, suffix, pod, le), typ: model.MetricTypeHistogram,
			kind: kind | metric.Cumulative | metric.Part, start: ms(start), time: ms(at), value: value,
		})
	}
	for _, bound := range append(slices.Clone(bounds), math.Inf(1)) {
		add("_bucket", fmt.Sprintf(`,le="%g"`, bound), 0, countUpTo(observations, bound))
	}
	add("_count", "", metric.Count, float64(len(observations)))
	add("_sum", "", metric.Sum, sumOf(observations))
	return parts
}

func countUpTo(observations []float64, bound float64) (n float64) {
	for _, v := range observations {
		if v <= bound {
			n++
		}
	}
	return n
}

func sumOf(observations []float64) (sum float64) {
	for _, v := range observations {
		sum += v
	}
	return sum
}

func exponentialOf(scale int32, observations ...float64) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{Schema: scale}
	for _, v := range observations {
		h = runningsum.Accumulate(h, observation(v, scale))
	}
	return h
}

func customOf(bounds []float64, observations ...float64) *histogram.FloatHistogram {
	h := &histogram.FloatHistogram{
		Schema: histogram.CustomBucketsSchema, CustomValues: bounds, Count: float64(len(observations)), Sum: sumOf(observations),
		PositiveSpans: []histogram.Span{{Length: uint32(len(bounds) + 1)}}, PositiveBuckets: make([]float64, len(bounds)+1),
	}
	for _, v := range observations {
		i, _ := slices.BinarySearch(bounds, v)
		h.PositiveBuckets[i]++
	}
	return h
}

var promQL = parser.NewParser(parser.Options{})

// try returns nil once the samples are on disk.
func (r *rig) try(source metric.Source, samples ...sample) error {
	b := &metric.Batch{Source: source}
	for _, s := range samples {
		ls, err := promQL.ParseMetric(s.series)
		must(r.t, err)
		named := metric.SeriesRow{Row: b.Add(0, s.kind, s.start, s.time, s.value), Labels: ls}
		if s.typ != "" {
			named.Metadata = &metric.Metadata{Family: ls.Get(model.MetricNameLabel), Type: s.typ, Unit: "things", Help: "Help.", Origin: s.origin}
		}
		if b.Series = append(b.Series, named); s.histogram != nil {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: named.Row, Histogram: metric.Histogram{Float: s.histogram}})
		}
	}
	if err := r.store.Append(b); err != nil {
		return err
	}
	return r.store.Sync()
}

// write stores samples as OTLP, no sooner than the time of the first.
func (r *rig) write(samples ...sample) {
	r.t.Helper()
	r.writeAs(metric.OTLP, samples...)
}

func (r *rig) writeAs(source metric.Source, samples ...sample) {
	r.t.Helper()
	r.runTo(int((samples[0].time - epoch) / 1000))
	must(r.t, r.try(source, samples...))
}

var engine = query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e7, Timeout: time.Hour, LookbackDelta: defaultLookback}})

func (r *rig) query(text string) promql.Vector {
	r.t.Helper()
	q, err := engine.NewInstantQuery(context.Background(), r.store, nil, text, time.UnixMilli(ms(r.now)))
	must(r.t, err)
	vector, err := q.Exec(context.Background()).Vector()
	must(r.t, err)
	return vector
}

// check expects the results of a query to add up to a number.
func (r *rig) check(text string, want float64) {
	r.t.Helper()
	vector, got := r.query(text), 0.0
	for _, s := range vector {
		got += s.F
	}
	if got != want || len(vector) == 0 {
		r.t.Errorf("%s = %v in %d series, want %v", text, got, len(vector), want)
	}
}

// stored returns the samples of the series that a selector matches.
func (r *rig) stored(selector string) map[string]*metric.Run {
	r.t.Helper()
	matchers, err := promQL.ParseMetricSelector(selector)
	must(r.t, err)
	q, err := r.store.Querier(0, math.MaxInt64)
	must(r.t, err)
	defer q.Close()
	runs := map[string]*metric.Run{}
	for set := q.Select(context.Background(), true, nil, matchers...); set.Next(); {
		run := &metric.Run{}
		must(r.t, set.At().(interface {
			Read(*metric.Run, int64, int64) error
		}).Read(run, 0, math.MaxInt64))
		if run.Len() > 0 {
			runs[labels.NewBuilder(set.At().Labels()).Del(viewdef.Label).Labels().String()] = run
		}
	}
	return runs
}

// expect compares one series with a text of "start-time:value" or "time:value" for each sample.
func (r *rig) expect(selector, want string) {
	r.t.Helper()
	runs := r.stored(selector)
	if len(runs) > 1 {
		r.t.Fatalf("%s selects %d series", selector, len(runs))
	}
	var words []string
	for _, run := range runs {
		for i := range run.Len() {
			s := run.At(i)
			word := fmt.Sprintf("%g:", float64(s.Time-epoch)/1e3)
			if s.Start != 0 {
				word = fmt.Sprintf("%g-%s", float64(s.Start-epoch)/1e3, word)
			}
			switch {
			case s.IsStale():
				word += "stale"
			case !s.Histogram.IsZero():
				word += s.Histogram.AsFloat().String()
			default:
				word += fmt.Sprint(s.Value)
			}
			words = append(words, word)
		}
	}
	if got := strings.Join(words, " "); got != want {
		r.t.Errorf("%s:\n got %s\nwant %s", selector, got, want)
	}
}

// expectNotes checks the reasons that the first view has noted.
func (r *rig) expectNotes(want ...string) {
	r.t.Helper()
	var got []string
	for _, note := range r.manager.Status().Views[0].Notes {
		got = append(got, note.Reason)
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("notes %v, want %v", got, want)
	}
}
