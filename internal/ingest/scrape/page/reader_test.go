package page

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
	"github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

func relabelRules(tb testing.TB, rules string) []*relabel.Config {
	tb.Helper()
	loaded, err := config.Load("scrape_configs:\n- job_name: j\n  metric_relabel_configs: "+strings.ReplaceAll(rules, "\n", "\n  "), nil)
	if err != nil {
		tb.Fatal(err)
	}
	return loaded.ScrapeConfigs[0].MetricRelabelConfigs
}

func TestTargetLabels(t *testing.T) {
	body := lines(`a{job="p",exported_job="q"} 1`, `b{job=""} 1`)
	settings := Settings{TargetLabels: labels.FromStrings("job", "j")}
	expect(t, newTarget(t, settings).scrape(text, body), `a{exported_exported_job="p",exported_job="q",job="j"} 1`, `b{job="j"} 1`)
	settings.HonorLabels = true
	expect(t, newTarget(t, settings).scrape(text, body), `a{exported_job="q",job="p"} 1`, `b 1`)
}

func TestFirstDuplicateWins(t *testing.T) {
	target := newTarget(t, Settings{Relabel: relabelRules(t, `[{regex: x, action: labeldrop}, {source_labels: [__name__], regex: b, action: drop}]`)})
	for range 2 {
		expect(t, target.scrape(text, lines(`a{x="1"} 1`, `a{x="2"} 2`, `a{x="1"} 3`, `b 1`)), `a 1`)
		if want := (Stats{Scraped: 4, Kept: 3, Duplicates: 2, Format: exposition.Text}); target.stats != want {
			t.Errorf("got %+v, want %+v", target.stats, want)
		}
	}
	expect(t, target.scrape(text, lines(`a{x="2"} 2`)), `a 2`)
}

func TestStaleMarkers(t *testing.T) {
	target := newTarget(t, Settings{HonorTimestamps: true})
	target.scrape(text, lines(`a{x="1",y="2"} 1`, `b 1`, `timed 1 5`))
	expect(t, target.scrape(text, lines(`a{ y="2", x="1" } 1`)), `a{x="1",y="2"} 1`, `b stale`)
	target.Forget()
	expect(t, target.fail(), `a{x="1",y="2"} stale`)
	expect(t, target.fail())
	expect(t, target.scrape(text, "c 1\n"), `c 1`)
	expect(t, target.scrape("", ""), `c stale`)

	target = newTarget(t, Settings{HonorTimestamps: true, TrackTimestampsStaleness: true})
	target.scrape(text, lines(`timed 1 5`, `timed 2 6`))
	expect(t, target.fail(), `timed stale`)
}

func TestRefusedSeriesIsNamedAgain(t *testing.T) {
	target := newTarget(t, Settings{})
	target.refuse = "b"
	for range 2 {
		expect(t, target.scrape(text, "a 1\nb 2\n"), `a 1`, `b 2`)
	}
	if named := target.batch.Series; len(named) != 2 || named[0].Row != 1 {
		t.Errorf("want labels for b and up alone, got %v", named)
	}
	expect(t, target.fail(), `a stale`)
}

func TestMetadata(t *testing.T) {
	target := newTarget(t, Settings{})
	target.scrape(text, lines(`# HELP a One.`, `# TYPE a gauge`, `a 1`, `b 1`))
	rows := target.scrape(text, lines(`# HELP a Two \\ lines\nnow.`, `# TYPE a counter`, `a 1`, `b 1`))
	expect(t, rows, `a 1 counts`, `b 1`)
	if named := target.batch.Series; len(named) != 2 || !named[0].Labels.IsEmpty() {
		t.Errorf("want metadata without labels for a, and nothing for b, got %v", named)
	}
	want := scrape.MetricMetadata{MetricFamily: "a", Type: model.MetricTypeCounter, Help: "Two \\ lines\nnow."}
	if m := rows[0].metadata; m.Help != want.Help || m.Type != want.Type || rows[1].metadata.Type != model.MetricTypeUnknown {
		t.Errorf("the store has %+v and %+v", m, rows[1].metadata)
	}
	got, found := target.GetMetadata("a")
	if _, foundB := target.GetMetadata("b"); !found || foundB || got != want || !slices.Equal(target.ListMetadata(), []scrape.MetricMetadata{want}) {
		t.Errorf("the target has %+v", target.ListMetadata())
	}
	if target.LengthMetadata() != 1 || target.SizeMetadata() != len(want.Help)+len(want.Type) {
		t.Errorf("length %d, size %d", target.LengthMetadata(), target.SizeMetadata())
	}
}

func TestExemplarsAreSentOnce(t *testing.T) {
	page := func(trace string) string { return lines(`a 1 # {trace="`+trace+`"} 2`, `# EOF`) }
	target := newTarget(t, Settings{})
	expect(t, target.scrape(om1, page("x")), `a 1 #{trace="x"}2`)
	expect(t, target.scrape(om1, page("x")), `a 1`)
	expect(t, target.scrape(om1, "b 1\n"+page("x")), `b 1`, `a 1`)
	expect(t, target.scrape(om1, "b 1\n"+page("y")), `b 1`, `a 1 #{trace="y"}2`)
}

func TestHistogramThatStopsAddingUp(t *testing.T) {
	page := func(count string) string {
		return lines(`# TYPE h histogram`, `h_bucket{le="+Inf"} 2`, `h_count `+count, `a 1`)
	}
	target := newTarget(t, Settings{ConvertClassic: true})
	for range 2 {
		expect(t, target.scrape(text, page("2")), `h {count:2, sum:0, [-Inf,+Inf]:2} counts`, `a 1`)
		expect(t, target.scrape(text, page("3")), `a 1`, `h stale`)
		expect(t, target.scrape(text, page("3")), `a 1`)
	}
}

const nativePage = "# TYPE h histogram\n" +
	"h {count:4,sum:9,schema:2,zero_threshold:0,zero_count:0,positive_spans:[1:4],positive_buckets:[1,1,1,1]}\n# EOF\n"

func TestNativeHistogramsAreCoarsened(t *testing.T) {
	for schema, settings := range []Settings{{BucketLimit: 1}, {MinBucketFactor: 1.4}, {BucketLimit: 4, MinBucketFactor: 1.1}} {
		settings.NativeHistograms = true
		if h := newTarget(t, settings).scrape(om2, nativePage)[0].histogram.Int; int(h.Schema) != schema || h.Count != 4 {
			t.Errorf("with %+v got schema %d, want %d", settings, h.Schema, schema)
		}
	}
}

func TestCompositeValuesOfUnknownType(t *testing.T) {
	body := lines(`# TYPE h unknown`, `h {count:2,sum:3,bucket:[+Inf:2]} st@1`,
		`s {count:1,sum:2,quantile:[0.5:2]} st@2`,
		`g {gcount:1,gsum:2,bucket:[+Inf:1]}`,
		`n {count:0,sum:0,schema:0,zero_threshold:0,zero_count:0}`,
		`ng {gcount:0,gsum:0,schema:0,zero_threshold:0,zero_count:0}`, `# EOF`)
	target := newTarget(t, Settings{NativeHistograms: true})
	for range 2 { // The second time, the layout is known.
		expect(t, target.scrape(om2, body),
			`h_count 2 counts part start=1000`, `h_sum 3 counts part follows sum start=1000`, `h_bucket{le="+Inf"} 2 counts part follows start=1000`,
			`s_count 1 counts part start=2000`, `s_sum 2 counts part follows sum start=2000`, `s{quantile="0.5"} 2 start=2000`,
			`g_gcount 1`, `g_gsum 2`, `g_bucket{le="+Inf"} 1`,
			`n {count:0, sum:0} counts`, `ng {count:0, sum:0}`)
	}
}

func TestExemplarWithALabelTwiceIsLeftOut(t *testing.T) {
	body := lines(`a 1 # {trace="x",trace="y"} 2`, `# EOF`)
	expect(t, newTarget(t, Settings{}).scrape(om1, body), `a 1`)
}

func TestRefusedPages(t *testing.T) {
	var manyLabels strings.Builder
	for i := range exposition.MaxLabels + 1 {
		fmt.Fprintf(&manyLabels, `l%d="v",`, i)
	}
	expanding := &dto.MetricFamily{Name: new(strings.Repeat("n", 1<<20)), Metric: slices.Repeat([]*dto.Metric{{}}, 1000)}
	for _, c := range []struct {
		contentType, body, want string
		settings                Settings
		is                      error
	}{
		{contentType: text, body: "ok 1\n\nbad{a=b} 1\n", want: `line 3: expected = and a value in quotes after the label "a": "bad{a=b} 1"`},
		{contentType: text, body: "ok 1\r\nok2 one\r\n", want: `line 2: expected a number, not "one"`},
		{contentType: text, body: "ok 1\n# TYPE a meter\n", want: `line 2: unknown type "meter"`},
		{contentType: text, body: "<html>" + strings.Repeat("x", 9999), want: `line 1: expected a metric name: "<html>xxx`},
		{contentType: text, body: "ok 1\na{b=\"1\",b=\"2\"} 1\n", want: `line 2: "a" has the label "b" twice`},
		{contentType: text, body: "a{b=\"\xff\"} 1\n", want: "not UTF-8"},
		{contentType: text, body: "a{" + manyLabels.String() + "} 1\n", want: "more than 1024 labels"},
		{contentType: text, body: "{\"a.b\"} 1\n", settings: Settings{Validation: model.LegacyValidation}, want: "line 1: invalid metric name"},
		{contentType: text, body: "a{b=\"c\"} 1\n", settings: Settings{Relabel: relabelRules(t, `[{regex: __name__, action: labeldrop}]`)}, want: "no metric name"},
		{contentType: om1, body: "ok 1\nb 12", want: "line 3: the page ends without # EOF"},
		{contentType: om1, body: "# EOF\nok 1\n", want: "goes on after # EOF"},
		{contentType: om2, body: "# TYPE a gauge\na {count:1,sum:1,bucket:[+Inf:1]}\n# EOF\n", want: "line 2: the value does not suit the type gauge"},
		{
			contentType: om2, settings: Settings{NativeHistograms: true}, want: "negative",
			body: "g {gcount:-1,gsum:1,schema:0,zero_threshold:0,zero_count:0,positive_spans:[0:1],positive_buckets:[-1]}\n# EOF\n",
		},
		{contentType: protobuf, body: "\x05\x0a\x01", want: "Prometheus protobuf, in the family at byte 0: not a valid protobuf message"},
		{contentType: protobuf, body: encode(t, protobuf, []*dto.MetricFamily{expanding}), want: "far larger than the page"},
		{contentType: text, body: "# HELP a " + strings.Repeat("h", 1<<20) + strings.Repeat("\n# TYPE a gauge", 1000), want: "far larger than the page"},
		{contentType: "text/html", body: "ok 1\n", want: "fallback_scrape_protocol"},
		{contentType: text, body: "a 1\nb 1\n", settings: Settings{SampleLimit: 1}, is: ErrSampleLimit, want: "has 2 samples"},
		{contentType: text, body: "a{b=\"c\"} 1\n", settings: Settings{LabelLimit: 1}, is: ErrLabelLimit, want: "label_limit is 1"},
		{contentType: text, body: "a{long_name=\"c\"} 1\n", settings: Settings{LabelNameLengthLimit: 8}, is: ErrLabelLimit, want: "9 bytes and label_name_length_limit is 8"},
		{contentType: text, body: "a{b=\"long\"} 1\n", settings: Settings{LabelValueLengthLimit: 3}, is: ErrLabelLimit, want: "4 bytes and label_value_length_limit is 3"},
		{
			contentType: om2, body: "# TYPE h histogram\nh {count:2,sum:1,bucket:[1:1,+Inf:2]}\n# EOF\n",
			settings: Settings{BucketLimit: 1, ConvertClassic: true}, is: ErrBucketLimit, want: `histogram "h"`,
		},
	} {
		_, err := newTarget(t, c.settings).try(c.contentType, c.body)
		if err == nil || !strings.Contains(err.Error(), c.want) || c.is != nil && !errors.Is(err, c.is) || len(err.Error()) > 600 {
			t.Errorf("%.60q gave %.700v, want %s", c.body, err, c.want)
		}
	}
}

func TestPagesAsPeopleSaveThem(t *testing.T) {
	clean := lines(`# HELP c Ünits.`, `# TYPE c counter`, `c_total{a="é"} 1`, `# EOF`)
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, fallback := range []config.ScrapeProtocol{config.PrometheusText0_0_4, config.OpenMetricsText1_0_0, config.OpenMetricsText2_0_0} {
		target := newTarget(t, Settings{FallbackProtocol: fallback})
		for _, body := range []string{windows, clean, "\ufeff" + clean, strings.TrimSpace(clean), windows, string(wide), string(wide[2:])} {
			rows := target.scrape("", body)
			if expect(t, rows, `c_total{a="é"} 1 counts`); rows[0].metadata.Help != "Ünits." {
				t.Errorf("%q has the help %q", body, rows[0].metadata.Help)
			}
		}
	}
}
