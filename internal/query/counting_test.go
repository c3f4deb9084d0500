package query

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// at is a scraped sample with its times in seconds.
func at(start, time int64, value float64, flags ...metric.Flags) metric.Sample {
	sample := metric.Sample{Start: start * 1000, Time: time * 1000, Value: value, Flags: metric.Scrape.Flags()}
	for _, flag := range flags {
		sample.Flags |= flag
	}
	return sample
}

func delta(start, time int64, value float64) metric.Sample {
	return at(start, time, value, metric.Delta)
}

func stale(time int64) metric.Sample { return at(0, time, metric.StaleMarker()) }

// asHistograms puts each value into the one bucket of a histogram.
func asHistograms(samples ...metric.Sample) []metric.Sample {
	var converted []metric.Sample
	for _, s := range samples {
		if s.HasValue() {
			s.Histogram.Float, s.Value = newHistogram(0, s.Value), 0
			if s.Flags.Has(metric.Delta) {
				s.Histogram.Float.CounterResetHint = histogram.GaugeType
			}
		}
		converted = append(converted, s)
	}
	return converted
}

const (
	old      = -90_000
	noAnswer = -1
	leftOut  = "was left out"
)

type question struct {
	query string
	at    int64
	want  float64
	// note is a part of the only annotation.
	note string
}

var countingCases = []struct {
	name    string
	samples []metric.Sample
	// floatsOnly is set when the samples make no sense as histograms.
	floatsOnly bool
	questions  []question
}{
	{
		name:    "one sample of a new life is enough",
		samples: []metric.Sample{at(200, 203, 7)},
		questions: []question{
			{"increase(x[1m])", 240, 7, ""}, {"increase(x[1s])", 203, 7, ""}, {"increase(x[1m])", 202, noAnswer, ""},
			{"increase(x[1m])", 263, noAnswer, ""}, {"rate(x[1m])", 240, 7. / 60, ""}, {"resets(x[1m])", 240, 0, ""},
		},
	},
	{
		name:      "a first sample without a start is a baseline",
		samples:   []metric.Sample{at(100, 100, 5000), at(100, 160, 5004)},
		questions: []question{{"increase(x[10m])", 200, 4, ""}},
	},
	{
		name:    "an old counter's past is no spike",
		samples: []metric.Sample{at(old, 100, 5000), at(old, 160, 5004)},
		questions: []question{
			{"increase(x[10m])", 200, 4, leftOut}, {"increase(x[1m])", 120, 0, leftOut}, {"increase(x[1m])", 200, 4, ""},
			{"increase(x[2d])", 200, 5004, ""},
		},
	},
	{
		name:      "nothing is left out of a counter that is still zero",
		samples:   []metric.Sample{at(old, 100, 0), at(old, 160, 4)},
		questions: []question{{"increase(x[10m])", 200, 4, ""}},
	},
	{
		name:    "an increment may cover the window plus the lookback",
		samples: []metric.Sample{at(old, 1000, 10), at(old, 1360, 13), at(old, 1721, 20)},
		questions: []question{
			{"increase(x[1m])", 1360, 3, ""}, {"increase(x[1m])", 1419, 3, ""}, {"increase(x[1m])", 1721, 0, leftOut}, {"increase(x[61s])", 1721, 7, ""},
		},
	},
	{
		name:    "a restart counts without a fall, in the window of its first sample",
		samples: []metric.Sample{at(old, 60, 4), at(70, 90, 6), at(70, 120, 9)},
		questions: []question{
			{"increase(x[1m])", 120, 9, ""}, {"resets(x[1m])", 120, 1, ""}, {"resets(x[10s])", 90, 1, ""}, {"resets(x[10s])", 120, 0, ""},
			{"irate(x[1m])", 90, 6. / 30, ""},
		},
	},
	{
		name:      "a restart after a day's silence is a reset",
		samples:   []metric.Sample{at(old, 60, 4), at(86_000, 86_010, 6)},
		questions: []question{{"resets(x[1m])", 86_020, 1, ""}, {"increase(x[1m])", 86_020, 6, ""}},
	},
	{
		name:      "a fall is a new life",
		samples:   []metric.Sample{at(0, 60, 800, metric.Unclaimed), at(0, 75, 3, metric.Unclaimed), at(0, 90, 7, metric.Unclaimed)},
		questions: []question{{"increase(x[5m])", 100, 7, ""}, {"resets(x[5m])", 100, 1, ""}},
	},
	{
		name:    "stale markers and NaN take no part",
		samples: []metric.Sample{at(10, 20, 5), stale(30), at(10, 40, math.NaN()), at(10, 50, 8)},
		questions: []question{
			{"increase(x[1m])", 50, 8, ""}, {"increase(x[25s])", 50, 3, ""}, {"increase(x[20s])", 45, noAnswer, ""}, {"resets(x[1m])", 50, 0, ""},
		},
	},
	{
		name:      "a baseline adds nothing",
		samples:   []metric.Sample{at(10, 20, 5), at(0, 400, 1010, metric.Baseline), at(0, 410, 1012, metric.Unclaimed)},
		questions: []question{{"increase(x[10m])", 410, 7, ""}, {"resets(x[10m])", 410, 0, ""}},
	},
	{
		name: "a signed sum may fall within a life", floatsOnly: true,
		samples:   []metric.Sample{at(10, 20, 50), at(10, 30, 45, metric.Signed), at(10, 40, 47)},
		questions: []question{{"increase(x[20s])", 40, -3, ""}, {"resets(x[1m])", 40, 0, ""}},
	},
	{
		name:      "a huge life does not blur the next",
		samples:   []metric.Sample{at(10, 20, 1e18), at(25, 30, 1), at(35, 40, 1), at(35, 50, 2)},
		questions: []question{{"sum_over_time(increase(x[30s])[1s:1s])", 50, 3, ""}, {"last_over_time(increase(x[30s])[40s:10s])", 50, 3, ""}},
	},
	{
		name: "an infinity stays in its own windows", floatsOnly: true,
		samples: []metric.Sample{at(10, 20, 5), at(10, 30, math.Inf(1)), at(10, 40, math.Inf(1)), at(45, 50, 2), at(45, 60, 3)},
		questions: []question{
			{"increase(x[30s])", 40, math.Inf(1), ""}, {"increase(x[10s])", 40, 0, ""}, {"last_over_time(increase(x[30s])[1m:10s])", 60, 3, ""},
		},
	},
	{
		name:    "steady deltas have a steady rate",
		samples: []metric.Sample{delta(60, 120, 60), delta(120, 180, 60), delta(180, 240, 60), delta(240, 300, 60)},
		questions: []question{
			{"rate(x[75s])", 305, 1, ""}, {"rate(x[75s])", 330, 1, ""}, {"rate(x[10s])", 305, 1, ""}, {"irate(x[10s])", 305, 1, ""},
			{"rate(x[2m])", 360, 1, ""}, {"rate(x[2m])", 361, .5, ""}, {"rate(x[4m])", 300, 1, ""}, {"rate(x[5m])", 300, .8, ""},
			{"increase(x[2m])", 300, 120, ""}, {"resets(x[5m])", 300, 0, ""},
		},
	},
	{
		name:    "silence between deltas is time without events",
		samples: []metric.Sample{delta(100, 160, 4), delta(400, 460, 6)},
		questions: []question{
			{"rate(x[10m])", 600, 10. / 600, ""}, {"rate(x[340s])", 460, 10. / 340, ""}, {"irate(x[10m])", 600, .1, ""},
		},
	},
	{
		name:      "a delta counts however long it is",
		samples:   []metric.Sample{delta(100, 86_500, 864)},
		questions: []question{{"increase(x[1m])", 86_500, 864, ""}, {"rate(x[1m])", 86_500, .01, ""}},
	},
	{
		name:    "deltas without starts cover the time since the previous one",
		samples: []metric.Sample{delta(0, 110, 3), delta(0, 120, 5), delta(0, 1120, 4)},
		questions: []question{
			{"increase(x[1m])", 120, 8, ""}, {"irate(x[5s])", 110, noAnswer, ""}, {"irate(x[5s])", 120, .5, ""}, {"irate(x[5s])", 1120, .004, ""},
		},
	},
	{
		name: "temporality changes twice",
		samples: []metric.Sample{
			at(100, 110, 10), at(100, 120, 20), delta(120, 130, 20), delta(130, 140, 20), at(141, 150, 27), at(141, 160, 57), at(141, 170, 87),
		},
		questions: []question{
			{"increase(x[2m])", 170, 147, ""}, {"rate(x[20s])", 120, 1, ""}, {"rate(x[20s])", 130, 1.5, ""}, {"rate(x[20s])", 140, 2, ""},
			{"irate(x[1m])", 150, 3, ""}, {"rate(x[20s])", 170, 3, ""}, {"irate(x[1m])", 170, 3, ""},
		},
	},
	{
		name: "floats turn into histograms", floatsOnly: true,
		samples: append([]metric.Sample{at(100, 110, 10), at(100, 120, 25)}, asHistograms(at(125, 130, 3), at(125, 140, 7))...),
		questions: []question{
			{"increase(x[20s])", 120, 25, ""}, {"increase(x[20s])", 140, 7, ""}, {"increase(x[20s])", 130, noAnswer, "mix of histograms and floats"},
			{"resets(x[1m])", 140, 1, ""},
		},
	},
	{
		name:      "an old start that appears is not overlap",
		samples:   []metric.Sample{at(0, 100, 1000), at(old, 110, 1010), at(old, 120, 1020)},
		questions: []question{{"rate(x[30s])", 120, 1, ""}, {"increase(x[30s])", 120, 20, ""}},
	},
	{
		name:      "a start that moves back is overlap",
		samples:   []metric.Sample{at(50, 100, 1000), at(old, 110, 1010), at(old, 120, 1020)},
		questions: []question{{"rate(x[30s])", 120, 1, "overlaps"}},
	},
	{
		name: "a gauge might not be a counter", floatsOnly: true,
		samples:   []metric.Sample{at(0, 100, 1), at(0, 110, 2)},
		questions: []question{{"increase(x[30s])", 120, 1, "might not be a counter"}},
	},
}

func TestCountingRules(t *testing.T) {
	engine := exactEngine()
	for _, c := range countingCases {
		forms := map[string][]metric.Sample{"floats": c.samples}
		if !c.floatsOnly {
			forms["histograms"] = asHistograms(c.samples...)
		}
		for form, samples := range forms {
			t.Run(c.name+"/"+form, func(t *testing.T) {
				source := (&memory{}).add("x", samples...)
				for _, q := range c.questions {
					if err := q.ask(t, engine, source); err != nil {
						t.Errorf("%s at %d: %v", q.query, q.at, err)
					}
				}
			})
		}
	}
}

func (q question) ask(t *testing.T, engine *Engine, source *memory) error {
	result := instant(q.query, q.at).run(t, engine, source)
	vector, err := result.Vector()
	if err != nil {
		return err
	}
	got := float64(noAnswer)
	if len(vector) > 0 {
		if got = vector[0].F; vector[0].H != nil {
			got = vector[0].H.Count
		}
	}
	if exact := !strings.Contains(q.query, "rate("); got != q.want && (exact || !near(got, q.want)) {
		return fmt.Errorf("got %v, want %v", got, q.want)
	}
	if note := notes(result, q.query); !strings.Contains(note, q.note) || len(result.Warnings) != min(len(q.note), 1) {
		return fmt.Errorf("annotations %q, want %q", note, q.note)
	}
	return nil
}

func TestHistogramIncreaseKeepsBuckets(t *testing.T) {
	sample := func(start, time int64, h *histogram.FloatHistogram) metric.Sample {
		s := at(start, time, 0)
		// The sender's word that it did not reset counts for nothing.
		s.Histogram.Float, h.CounterResetHint = h, histogram.NotCounterReset
		return s
	}
	source := (&memory{}).add("x",
		sample(old, 10, newHistogram(0, 5, 5)), sample(old, 20, newHistogram(0, 6, 8)), sample(old, 30, newHistogram(0, 20, 1)),
		sample(35, 40, newHistogram(histogram.CustomBucketsSchema, 1, 1)))

	vector, err := instant("increase(x[20s])", 30).run(t, exactEngine(), source).Vector()
	if want := newHistogram(0, 21, 4); err != nil || len(vector) != 1 || !nearHistograms(vector[0].H, want) {
		t.Errorf("got %v, %v, want %v", vector, err, want)
	}
	for _, q := range []question{
		{"histogram_count(increase(x[20s]))", 30, 25, ""},
		{"histogram_count(irate(x[20s]))", 30, 2.1, ""},
		{"irate(x[20s])", 30, 2.1, ""},
		{"increase(x[20s])", 40, noAnswer, "exponential and custom"},
		{"increase(x[10s])", 40, 2, ""},
	} {
		if err := q.ask(t, exactEngine(), source); err != nil {
			t.Errorf("%s at %d: %v", q.query, q.at, err)
		}
	}
}

func TestHistogramIncreaseAnnotations(t *testing.T) {
	gauges := asHistograms(at(1, 10, 5), at(1, 20, 8))
	gauges[1].Histogram.Float.CounterResetHint = histogram.GaugeType
	rebucketed := []metric.Sample{at(1, 10, 0), at(1, 20, 0)}
	rebucketed[0].Histogram.Float = newHistogram(histogram.CustomBucketsSchema, 1, 1)
	rebucketed[1].Histogram.Float = newHistogram(histogram.CustomBucketsSchema, 2, 2, 2)
	source := (&memory{}).add("gauges", gauges...).add("rebucketed", rebucketed...)
	for _, q := range []question{
		{"increase(gauges[10s])", 20, 3, "not a counter"},
		{"increase(rebucketed[10s])", 20, 4, "mismatched custom buckets"},
	} {
		if err := q.ask(t, exactEngine(), source); err != nil {
			t.Errorf("%s: %v", q.query, err)
		}
	}
}

func TestPreviousSampleIsAskedForOnlyWhenNeeded(t *testing.T) {
	source := (&memory{}).
		add("steady", at(old, 900, 1), at(old, 990, 2)).
		add("deltas", delta(10, 20, 1), delta(980, 990, 2)).
		add("slow", at(old, 10, 1), at(old, 990, 2))
	for text, want := range map[string]int64{"increase(steady[1m])": 0, "increase(deltas[1m])": 0, "rate(slow[1m])": 0, "increase(slow[1m])": 1} {
		if err := instant(text, 1000).run(t, exactEngine(), source).Err; err != nil {
			t.Fatal(err)
		}
		if got := source.befores.Swap(0); got != want {
			t.Errorf("%s asked %d times, want %d", text, got, want)
		}
	}
}
