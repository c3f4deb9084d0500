package page

import (
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
)

func TestStartsOfOnePage(t *testing.T) {
	for _, c := range []struct {
		name, contentType, body string
		settings                Settings
		want                    []string
	}{{
		name: "_created anywhere in the family, in any label order", contentType: om1,
		body: lines(`# TYPE c counter`, `c_created{y="2",x="1"} 1700000000.0016`, `c_total{x="1",y="2"} 3`, `c_total{le="1"} 4`, `c_total 5`,
			`c_created{le="1",e=""} 1700000000123`, `c_created{le="1"} 7`, `c_created{alone="1"} 9`, `# EOF`),
		want: []string{`c_total{x="1",y="2"} 3 counts start=1700000000002`, `c_total{le="1"} 4 counts start=1700000000123`, `c_total 5 counts`, `c_created{alone="1"} 9`},
	}, {
		name: "a gauge in OpenMetrics is no start", contentType: om1,
		body: lines(`# TYPE c counter`, `c_total 1`, `# TYPE c_created gauge`, `c_created 1.7e+09`, `# EOF`),
		want: []string{`c_total 1 counts`, `c_created 1.7e+09`},
	}, {
		name: "_created is kept on request", contentType: om1, settings: Settings{KeepCreated: true},
		body: lines(`# TYPE c counter`, `c_total 1`, `c_created 5`, `# EOF`),
		want: []string{`c_total 1 counts start=5000`, `c_created 5`},
	}, {
		name: "pairing comes before relabelling and limits", contentType: om1,
		settings: Settings{SampleLimit: 1, Relabel: relabelRules(t, `[{source_labels: [__name__], regex: ".*_created", action: drop}, {regex: a, action: labeldrop}]`)},
		body:     lines(`# TYPE c counter`, `c_total{a="1"} 1`, `c_created{a="1"} 5`, `# EOF`),
		want:     []string{`c_total 1 counts start=5000`},
	}, {
		name: "each of several points has its own start", contentType: om1, settings: Settings{HonorTimestamps: true},
		body: lines(`# TYPE s summary`, `s_count 4 10`, `s_sum 4 10`, `s_created 1 10`, `s_count 1 20`, `s_sum 1 20`, `s_created 15 20`, `# EOF`),
		want: []string{
			`s_count 4 counts part start=1000 time=10000`, `s_sum 4 counts part follows sum start=1000 time=10000`,
			`s_count 1 counts part start=15000 time=20000`, `s_sum 1 counts part follows sum start=15000 time=20000`,
		},
	}, {
		name: "gauges anywhere in classic text, if plausible", contentType: text,
		body: lines(`# TYPE a_created gauge`, `a_created{q="1"} 1.7e9`, `a_created{q="2"} 85`, `a_created{q="3"} 5e9`,
			`# TYPE a_total counter`, `a_total{q="1"} 1`, `a_total{q="2"} 2`, `a_total{q="3"} 3`,
			`# TYPE s summary`, `s{quantile="1"} 1`, `s_count 1`, `# TYPE pod gauge`, `pod 1`,
			`# TYPE pod_created gauge`, `pod_created 1.7e9`, `# TYPE s_created gauge`, `s_created 1.6e12`),
		want: []string{
			`a_created{q="2"} 85`, `a_created{q="3"} 5e+09`, `a_total{q="1"} 1 counts start=1700000000000`, `a_total{q="2"} 2 counts`, `a_total{q="3"} 3 counts`,
			`s{quantile="1.0"} 1 start=1600000000000`, `s_count 1 counts part start=1600000000000`, `pod 1`, `pod_created 1.7e+09`,
		},
	}, {
		name: "scattered parts come together", contentType: text,
		body: lines(`# TYPE h histogram`, `h_bucket{a="1",le="+Inf"} 1`, `h_bucket{a="2",le="+Inf"} 2`, `h_sum{a="2"} 3`, `# TYPE g gauge`, `g 1`, `h_count{a="1"} 1`),
		want: []string{
			`h_bucket{a="1",le="+Inf"} 1 counts part`, `h_count{a="1"} 1 counts part follows`,
			`h_bucket{a="2",le="+Inf"} 2 counts part`, `h_sum{a="2"} 3 counts part follows sum`, `g 1`,
		},
	}, {
		name: "a dropped first part leaves the next to lead", contentType: text,
		settings: Settings{Relabel: relabelRules(t, `[{source_labels: [le], regex: ".+", action: drop}]`)},
		body:     lines(`# TYPE h histogram`, `h_bucket{le="+Inf"} 1`, `h_sum 3`, `h_count 1`),
		want:     []string{`h_sum 3 counts part sum`, `h_count 1 counts part follows`},
	}, {
		name: "inline starts", contentType: om2, settings: Settings{HonorTimestamps: true},
		body: lines(`# TYPE c counter`, `c_total 1 9 ct@1.0009 # {a="b"} 2`, `u 1 st@2`, `u{no="start"} 1`,
			`# TYPE s summary`, `s{quantile="0.5"} 1 ct@3`, `s_sum 2 ct@3`, `s_count 3 ct@3`,
			`# TYPE g gaugehistogram`, `g {gcount:1,gsum:2,bucket:[+Inf:1]}`, `# EOF`),
		want: []string{
			`c_total 1 counts start=1001 time=9000 #{a="b"}2`, `u 1 counts start=2000`, `u{no="start"} 1`,
			`s{quantile="0.5"} 1 start=3000`, `s_sum 2 counts part sum start=3000`, `s_count 3 counts part follows start=3000`,
			`g_gcount 1`, `g_gsum 2`, `g_bucket{le="+Inf"} 1`,
		},
	}, {
		name: "a converted histogram has its start and its own time", contentType: om1, settings: Settings{ConvertClassic: true, HonorTimestamps: true},
		body: lines(`# TYPE h histogram`, `h_bucket{le="+Inf"} 2 7`, `h_created 5 7`, `h_count 2 7`, `h_sum 3 7`, `next 1`, `# EOF`),
		want: []string{`h {count:2, sum:3, [-Inf,+Inf]:2} counts start=5000 time=7000`, `next 1`},
	}, {
		name: "the process's start", contentType: om1, settings: Settings{ProcessStart: true},
		body: lines(`# TYPE c counter`, `c_total 1`, `c_total{a="b"} 1`, `c_created{a="b"} 9`, `process_start_time_seconds 5`, `# EOF`),
		want: []string{`c_total 1 counts assumed start=5000`, `c_total{a="b"} 1 counts start=9000`, `process_start_time_seconds 5`},
	}} {
		t.Run(c.name, func(t *testing.T) { expect(t, newTarget(t, c.settings).scrape(c.contentType, c.body), c.want...) })
	}
}

func TestGaugeThatBecomesAStart(t *testing.T) {
	page := func(created string) string {
		return lines(`# TYPE c_total counter`, `c_total 1`, `# TYPE c_created gauge`, `c_created `+created)
	}
	target := newTarget(t, Settings{})
	expect(t, target.scrape(text, page("85")), `c_total 1 counts`, `c_created 85`)
	expect(t, target.scrape(text, page("1.7e9")), `c_total 1 counts start=1700000000000`, `c_created stale`)
	expect(t, target.scrape(text, page("1.8e9")), `c_total 1 counts start=1800000000000`)
	if want := (Stats{Scraped: 1, Kept: 1, Format: target.stats.Format, Counters: 1, CountersWithStart: 1}); target.stats != want {
		t.Errorf("got %+v, want %+v", target.stats, want)
	}
	expect(t, target.scrape(text, page("0")), `c_total 1 counts`, `c_created 0`)
}

func TestNewcomers(t *testing.T) {
	first := lines(`# TYPE c counter`, `c{n="old",m="1"} 1`, `# TYPE h histogram`, `h_bucket{le="+Inf"} 9`, `# EOF`)
	second := lines(`# TYPE c counter`, `c{m="1",n="old"} 1`, `c{n="new"} 1`, `c{n="timed"} 1 5`, `c{n="started"} 1 st@7`, `c{n="ahead"} 1 st@1900000000`,
		`# TYPE h histogram`, `h_bucket{le="1"} 8`, `h_bucket{le="+Inf"} 9`, `h_count{a="b"} 1`, `# TYPE g gauge`, `g 1`, `# EOF`)
	born := func(rows []storedRow) (newborns []storedRow) {
		for _, r := range rows {
			if r.bornAfter != 0 {
				newborns = append(newborns, r)
			}
		}
		return newborns
	}
	target := newTarget(t, Settings{InferStarts: true, HonorTimestamps: true})
	expect(t, born(target.scrape(om2, first)))
	target.scrape(om2, first)
	target.fail()
	target.refuse = `c{n="new"}`
	expect(t, born(target.scrape(om2, second)),
		`c{n="new"} 1 counts after#1`, `c{n="started"} 1 counts start=7000 after#1`, `c{n="ahead"} 1 counts start=1900000000000 after#1`, `h_count{a="b"} 1 counts part after#1`)
	expect(t, born(target.scrape(om2, second)))

	for _, settings := range []Settings{{}, {InferStarts: true, HonorLabels: true}} {
		target = newTarget(t, settings)
		target.scrape(om2, first)
		expect(t, born(target.scrape(om2, second)))
	}

	target = newTarget(t, Settings{InferStarts: true, ProcessStart: true})
	target.scrape(text, "process_start_time_seconds 5\n")
	expect(t, born(target.scrape(text, "process_start_time_seconds 5\n# TYPE c counter\nc 1\n")), `c 1 counts assumed start=5000 after#0`)
}

func TestProtobufShowsTheSeriesOfText(t *testing.T) {
	for seed := range uint64(30) {
		var families []*dto.MetricFamily
		for _, f := range newProgram(seed).families {
			// Go's text has no _gcount, and no start for a counter without _total.
			if name := f.GetName(); f.GetType() != dto.MetricType_GAUGE_HISTOGRAM && (f.GetType() != dto.MetricType_COUNTER || name[len(name)-1] == 'l') {
				families = append(families, f)
			}
		}
		settings := Settings{TextNames: true, HonorTimestamps: true}
		got := newTarget(t, settings).scrape(protobuf, encode(t, protobuf, families))
		want := newTarget(t, settings).scrape(om1, encode(t, om1, families, expfmt.WithCreatedLines()))
		if diff := difference(samplesOf(got, withStarts), samplesOf(want, withStarts)); diff != "" {
			t.Fatal(diff)
		}
	}

	// As Java's client and a gateway write them.
	body := encode(t, protobuf, []*dto.MetricFamily{
		{Name: new("g"), Type: dto.MetricType_GAUGE_HISTOGRAM.Enum(), Metric: []*dto.Metric{{Histogram: &dto.Histogram{SampleCount: new(uint64(1)), SampleSum: new(2.0)}}}},
		{Name: new("s"), Type: dto.MetricType_SUMMARY.Enum(), Metric: []*dto.Metric{{Summary: &dto.Summary{SampleCount: new(uint64(0))}}}},
		{Name: new("s_created"), Type: dto.MetricType_GAUGE.Enum(), Metric: []*dto.Metric{{Gauge: &dto.Gauge{Value: new(1.7e9)}}}},
	})
	expect(t, newTarget(t, Settings{TextNames: true}).scrape(protobuf, body),
		`g_gcount 1`, `g_gsum 2`, `g_bucket{le="+Inf"} 1`, `s_count 0 counts part start=1700000000000`)
	expect(t, newTarget(t, Settings{}).scrape(protobuf, body),
		`g_count 1`, `g_sum 2`, `g_bucket{le="+Inf"} 1`, `s_count 0 counts part`, `s_sum 0 counts part follows sum`, `s_created 1.7e+09`)
}
