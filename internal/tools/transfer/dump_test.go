package transfer

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
)

// kindOfSeries makes the samples of a random history, from a count that mostly rises.
type kindOfSeries struct {
	name, family string
	declared     model.MetricType
	kind         metric.Kind
	label        []string
	histogram    func(n int64) metric.Histogram
}

var kindsOfSeries = []kindOfSeries{
	{name: "a_total", family: "a", declared: model.MetricTypeCounter, kind: metric.Cumulative},
	{name: "a_created", label: []string{"Zone", "x\\n\n\"y\" # {"}},
	{name: "delta.with \"dots\"", family: "delta.with \"dots\"", declared: model.MetricTypeCounter, kind: metric.Interval, label: []string{"a.b", "é"}},
	{name: "level", family: "level", declared: model.MetricTypeGauge},
	{name: "c_bucket", family: "c", declared: model.MetricTypeHistogram, kind: metric.Cumulative | metric.Part, label: []string{"le", "1"}},
	{name: "c_sum", family: "c", declared: model.MetricTypeHistogram, kind: metric.Cumulative | metric.Part | metric.Sum},
	{name: "q", family: "q", declared: model.MetricTypeSummary, label: []string{"quantile", "1"}},
	{name: "h", family: "h", declared: model.MetricTypeHistogram, kind: metric.Cumulative, histogram: func(n int64) metric.Histogram {
		h := tsdbutil.GenerateTestHistogram(n)
		if n%7 == 0 {
			h.CounterResetHint = histogram.CounterReset
		}
		return metric.Histogram{Int: h}
	}},
	{name: "hd", family: "hd", declared: model.MetricTypeHistogram, kind: metric.Interval, histogram: func(n int64) metric.Histogram {
		return metric.Histogram{Float: tsdbutil.GenerateTestGaugeFloatHistogram(n)}
	}},
	{name: "hc", family: "hc", declared: model.MetricTypeHistogram, kind: metric.Cumulative, histogram: func(n int64) metric.Histogram {
		return metric.Histogram{Int: tsdbutil.GenerateTestCustomBucketsHistogram(n)}
	}},
	{name: "hf", family: "hf", declared: model.MetricTypeGaugeHistogram, histogram: func(n int64) metric.Histogram {
		h := tsdbutil.GenerateTestCustomBucketsFloatHistogram(n).Mul(0.1)
		h.CounterResetHint = histogram.GaugeType
		return metric.Histogram{Float: h}
	}},
}

// writeHistory appends restarts, overlap, stale markers and samples a millisecond or none apart.
func (k *kindOfSeries) writeHistory(t *testing.T, s *store.Store, r *rand.Rand, first int64) {
	var b metric.Batch
	b.Reset([]metric.Source{metric.Scrape, metric.OTLP, metric.RemoteWrite}[r.IntN(3)])
	named := metric.SeriesRow{Labels: labels.FromStrings(append([]string{"__name__", k.name}, k.label...)...)}
	if k.family != "" {
		named.Metadata = &metric.Metadata{Family: k.family, Type: k.declared, Unit: "bytes", Help: "Two\nlines \\n \"quoted\"."}
	}
	b.Series = append(b.Series, named)
	at, start, n := first, int64(0), int64(0)
	for row := range 150 {
		previous := at
		at += []int64{0, 1, 1, 15_001, 15_007, 6 * minute, 2 * hour}[r.IntN(7)]
		switch n += r.Int64N(4); r.IntN(12) {
		case 0:
			start, n = at-r.Int64N(3), r.Int64N(3)
		case 1:
			n = max(n-5, 0)
		case 2:
			start = []int64{0, previous, first - hour}[r.IntN(3)]
		}
		if k.kind.Has(metric.Interval) {
			start, n = []int64{previous, previous, 0}[r.IntN(3)], r.Int64N(2)
			if r.IntN(3) > 0 {
				b.Fingerprints = append(b.Fingerprints, metric.FingerprintRow{Row: row, Fingerprint: r.Uint32() | 1})
			}
		}
		value := float64(n)
		if k.name == "level" {
			value = []float64{math.NaN(), math.Inf(1), math.Copysign(0, -1), math.Float64frombits(r.Uint64() >> 2), r.NormFloat64()}[r.IntN(5)]
		}
		if r.IntN(20) == 0 {
			value = metric.StaleMarker()
		} else if k.histogram != nil {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: row, Histogram: k.histogram(n)})
		}
		b.Add(metric.SameSeries, k.kind, start, at, value)
		if r.IntN(10) == 0 {
			e := exemplar.Exemplar{Labels: labels.FromStrings("trace.id", fmt.Sprint(row)), Value: r.Float64(), Ts: at + r.Int64N(9) - 4, HasTs: true}
			b.Exemplars = append(b.Exemplars, metric.ExemplarRow{Row: row, Exemplar: e})
		}
	}
	b.Refs[0] = 0
	must(t, s.Append(&b))
}

// answers holds what users can ask of a folder besides its samples.
func answers(t *testing.T, dir string, first int64) []string {
	s := openStore(t, store.Options{Dir: dir, ReadOnly: true})
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e7, Timeout: time.Minute}})
	var all []string
	for _, k := range kindsOfSeries {
		for _, form := range []string{"increase({%q}[1h])", "increase({%q}[3d])", "rate({%q}[1h])", "resets({%q}[1h])"} {
			text := fmt.Sprintf(form, k.name)
			q, err := engine.NewRangeQuery(t.Context(), s, nil, text, time.UnixMilli(first), time.UnixMilli(first+3*day), time.Hour)
			must(t, err)
			result := q.Exec(t.Context())
			must(t, result.Err)
			all = append(all, text+result.Value.String())
			q.Close()
		}
	}
	q, err := s.ExemplarQuerier(t.Context())
	must(t, err)
	results, err := q.Select(math.MinInt64, math.MaxInt64, []*labels.Matcher{everySeries})
	must(t, err)
	for _, r := range results {
		for _, e := range r.Exemplars {
			all = append(all, fmt.Sprint(r.SeriesLabels.String(), e.Labels.String(), e.Value, e.Ts))
		}
	}
	return all
}

func TestDumpAndImportGiveTheSameData(t *testing.T) {
	var dumps string
	for seed := range uint64(12) {
		r, from, to := rand.New(rand.NewPCG(seed, 0)), t.TempDir(), t.TempDir()
		// Times of 2004 do not all survive as floats of seconds.
		first := []int64{epoch, 1_080_000_000_000}[seed%2]
		s := openStore(t, store.Options{Dir: from})
		for i := range kindsOfSeries {
			if kindsOfSeries[i].writeHistory(t, s, r, first); r.IntN(5) == 0 {
				must(t, s.Flush())
			}
		}
		must(t, s.Sync())
		before, text, want := inventory(t, from), dump(t, from, everything), stored(t, from)
		if inventory(t, from) != before {
			t.Fatal("the dump changed the folder")
		}
		if got := importText(t, to, text); !got.Complete() || got.Added != want.samples() {
			t.Fatalf("seed %d: %+v", seed, got)
		}
		wantContents(t, stored(t, to), want)
		got, wanted := answers(t, to, first), answers(t, from, first)
		for i := range wanted {
			if i >= len(got) || got[i] != wanted[i] {
				t.Fatalf("seed %d: got\n%s\nwant\n%s", seed, got[min(i, len(got)-1)], wanted[i])
			}
		}
		// This covers the metadata too. Merges drop the fingerprints of old deltas that end alone.
		lines := func(text string) contents {
			return contents{"dump": strings.Split(regexp.MustCompile(`(delta[a-z ]*"}) \d+`).ReplaceAllString(text, "$1"), "\n")}
		}
		wantContents(t, lines(dump(t, to, everything)), lines(text))
		must(t, s.Close())
		for _, dir := range []string{from, to} {
			if got := importText(t, dir, text); !got.Complete() || got.Added != 0 {
				t.Fatalf("seed %d: a second import: %+v", seed, got)
			}
		}
		readWithPrometheus(t, text)
		dumps += text
	}
	for _, want := range []string{`"delta"`, `"baseline weighed"`, `"signed weighed"`, `,doubt="`, `"stale"`, `"settled"`, `"reset"`, `"custom gauge"`, "# HELP c Two\\nlines"} {
		if !strings.Contains(dumps, want) {
			t.Errorf("no history had %s", want)
		}
	}
}

func readWithPrometheus(t *testing.T, text string) {
	t.Helper()
	p := textparse.NewOpenMetrics2Parser([]byte(text), labels.NewSymbolTable(), textparse.ParserOptions{})
	for {
		if _, err := p.Next(); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
	}
}

func TestDumpSelects(t *testing.T) {
	dir := t.TempDir()
	importText(t, dir, "# TYPE a gauge\n# HELP a Old.\na{x=\"1\"} 1 1\na{x=\"1\"} 2 2\na{x=\"1\"} 3 3\na{x=\"2\"} 4 2\nb{x=\"1\"} 5 2\nc 6 2\n"+
		"{\"\",x=\"1\"} 7 2\nc 8 1700000000\n# EOF\n")
	got := dump(t, dir, Selection{MinTime: 2000, MaxTime: 2999, Selectors: [][]*labels.Matcher{
		{labels.MustNewMatcher(labels.MatchEqual, "x", "1")}, {labels.MustNewMatcher(labels.MatchRegexp, "__name__", "a")},
	}})
	want := "# TYPE \"\" unknown\n{\"\",x=\"1\"} 7 2\n# TYPE a gauge\n# HELP a Old.\na{x=\"1\"} 2 2\na{x=\"2\"} 4 2\n# TYPE b unknown\nb{x=\"1\"} 5 2\n# EOF\n"
	if got != want {
		t.Errorf("got\n%s", got)
	}
	importText(t, t.TempDir(), got)
}

func TestDumpNamesDamage(t *testing.T) {
	dir := t.TempDir()
	importText(t, dir, "old 1 1\nnew 2 1700000000\n# EOF\n")
	s := openStore(t, store.Options{Dir: dir})
	for i := range int64(3) {
		b := metric.Batch{Series: []metric.SeriesRow{{Labels: named("logged")}}}
		b.Add(0, metric.Plain, 0, epoch+i, 1)
		must(t, errors.Join(s.Append(&b), s.Sync()))
	}
	for _, part := range []string{"blocks", "log"} {
		files, _ := filepath.Glob(filepath.Join(dir, part, "*"))
		flipByte(t, files[0], 30)
	}
	var out strings.Builder
	damage, err := Dump(t.Context(), &out, dir, everything)
	must(t, err)
	for _, want := range []string{".block is damaged", "log is damaged"} {
		if !slices.ContainsFunc(damage, func(line string) bool { return strings.Contains(line, want) }) {
			t.Errorf("no %q in %q", want, damage)
		}
	}
	if !strings.Contains(out.String(), "new 2 1700000000\n") {
		t.Errorf("got\n%s", &out)
	}
	_, err = Dump(t.Context(), &out, t.TempDir(), everything)
	wantError(t, err, "not a data folder")
}
