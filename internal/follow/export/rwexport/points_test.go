package rwexport

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func open(t testing.TB, url, onset string, settings ...string) *protocol {
	p, err := configure(t, url, onset, settings...)[0].Open()
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p.(*protocol)
}

const nowhere = "http://127.0.0.1:1"

func named(name string, more ...string) metric.LoggedSeries { return namedWith(nil, name, more...) }

func namedWith(m *metric.Metadata, name string, more ...string) metric.LoggedSeries {
	return new(metric.SeriesTable).Add(labels.FromStrings(append(more, "__name__", name)...), m)
}

// inOrder returns a record of one series' samples.
func inOrder(s metric.LoggedSeries, samples ...metric.Sample) *metric.Record {
	r := &metric.Record{}
	var previous *metric.Sample
	for _, sample := range samples {
		if r.Entries = append(r.Entries, metric.Entry{Series: s, Sample: sample, Previous: previous}); sample.HasValue() {
			previous = &sample
		}
	}
	return r
}

func take(t *testing.T, p *protocol, r *metric.Record) (all []received, skipped map[string]int) {
	p.Add(r)
	round := p.Take()
	for _, lane := range round.Lanes {
		for _, r := range lane {
			all = append(all, decode(t, encode(r.(*request), p.isV2()), p.isV2())...)
		}
	}
	return all, round.Skipped
}

func expect(t *testing.T, p *protocol, r *metric.Record, want ...string) (skipped map[string]int) {
	t.Helper()
	all, skipped := take(t, p, r)
	var got []string
	for _, s := range all {
		got = append(got, s.String())
	}
	require.Equal(t, want, got)
	return skipped
}

func stale(time int64) metric.Sample { return metric.Sample{Time: time, Value: metric.StaleMarker()} }

func native(start, time int64, bounds ...float64) metric.Sample {
	h := &histogram.Histogram{Count: 3, Sum: 4, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []int64{1, 1}}
	if len(bounds) > 0 {
		h.Schema, h.CustomValues = histogram.CustomBucketsSchema, bounds
	}
	return metric.Sample{Start: start, Time: time, Histogram: metric.Histogram{Int: h}}
}

func TestVersion2CarriesEverything(t *testing.T) {
	p := open(t, nowhere, "", "protobuf_message: "+v2, "send_exemplars: true")
	long := strings.Repeat("é", 10_000)
	s := namedWith(&metric.Metadata{Type: model.MetricTypeCounter, Help: "Help.", Unit: "bytes"}, "a_total", "long", long)
	r := inOrder(s, metric.Sample{Start: -5, Time: 10, Value: math.Copysign(0, -1)}, metric.Sample{Start: -5, Time: 20, Value: 2})
	trace := exemplar.Exemplar{Labels: labels.FromStrings("id", "7"), Value: 1, Ts: 19}
	r.Exemplars = []metric.ExemplarEntry{{Series: s, Exemplar: trace}, {Series: named("lone"), Exemplar: trace}}
	all, skipped := take(t, p, r)
	described := metadata.Metadata{Type: model.MetricTypeCounter, Help: "Help.", Unit: "bytes"}
	require.Equal(t, []received{
		{series: s.Labels().String(), start: -5, time: 10, metadata: described},
		{series: s.Labels().String(), start: -5, time: 20, value: 2, metadata: described, exemplars: []string{`{id="7"}=1@19`}},
	}, all)
	require.True(t, math.Signbit(all[0].value))
	require.Equal(t, map[string]int{skippedLoneExemplar: 1}, skipped)

	expect(t, p, inOrder(named("h"), native(5, 10), stale(20), metric.Sample{Time: 30, Value: 1}, stale(40)),
		`{__name__="h"} 5..10 {count:3, sum:4, (0.5,1]:1, (1,2]:2}`, `{__name__="h"} 0..20 {count:0, sum:stale}`,
		`{__name__="h"} 0..30 1`, `{__name__="h"} 0..40 stale`)
}

func TestVersion1Histograms(t *testing.T) {
	record := func() *metric.Record {
		return inOrder(named("h"), native(5, 10), stale(20), native(25, 30, 1), stale(40))
	}
	require.Equal(t, map[string]int{skippedNative: 4}, expect(t, open(t, nowhere, ""), record()))
	skipped := expect(t, open(t, nowhere, "", "send_native_histograms: true"), record(),
		`{__name__="h"} 0..10 {count:3, sum:4, (0.5,1]:1, (1,2]:2}`, `{__name__="h"} 0..20 {count:0, sum:stale}`)
	require.Equal(t, map[string]int{skippedCustomBuckets: 2}, skipped)
}

func TestCustomBucketsAsClassic(t *testing.T) {
	p, s := open(t, nowhere, "", "convert_nhcb_to_classic: true", "send_exemplars: true"), named("h")
	expect(t, p, inOrder(s, native(5, 10, 1), native(15, 20, 2.5), stale(30)),
		`{__name__="h_bucket", le="1.0"} 0..10 1`, `{__name__="h_bucket", le="+Inf"} 0..10 3`, `{__name__="h_count"} 0..10 3`, `{__name__="h_sum"} 0..10 4`,
		`{__name__="h_bucket", le="2.5"} 0..20 1`, `{__name__="h_bucket", le="+Inf"} 0..20 3`, `{__name__="h_count"} 0..20 3`, `{__name__="h_sum"} 0..20 4`,
		`{__name__="h_bucket", le="1.0"} 0..20 stale`,
		`{__name__="h_bucket", le="2.5"} 0..30 stale`, `{__name__="h_bucket", le="+Inf"} 0..30 stale`, `{__name__="h_count"} 0..30 stale`, `{__name__="h_sum"} 0..30 stale`)

	r := inOrder(s, native(35, 40, 1))
	r.Exemplars = []metric.ExemplarEntry{{Series: s, Exemplar: exemplar.Exemplar{Labels: labels.FromStrings("id", "7"), Value: 3, Ts: 39}}}
	expect(t, p, r, `{__name__="h_bucket", le="1.0"} 0..40 1`, `{__name__="h_bucket", le="+Inf"} 0..40 3 {id="7"}=3@39`,
		`{__name__="h_count"} 0..40 3`, `{__name__="h_sum"} 0..40 4`)
}

func TestExternalLabelsComeBeforeRelabelling(t *testing.T) {
	p := open(t, nowhere, "", `write_relabel_configs: [{source_labels: [zone], regex: east, action: keep}, {regex: pod, action: labeldrop}]`)
	p.ExternalLabels = labels.FromStrings("zone", "east")
	one := metric.Sample{Time: 1, Value: 1}
	expect(t, p, inOrder(named("a", "pod", "x"), one), `{__name__="a", zone="east"} 0..1 1`)
	require.Equal(t, map[string]int{skippedRelabelled: 1}, expect(t, p, inOrder(named("a", "zone", "west"), one)))
}

func TestDeltas(t *testing.T) {
	record := func() *metric.Record {
		return inOrder(named("d"), metric.Sample{Start: 5, Time: 10, Value: 2, Flags: metric.Delta}, metric.Sample{Start: 10, Time: 20, Value: 3, Flags: metric.Delta})
	}
	expect(t, open(t, nowhere, "", "protobuf_message: "+v2), record(), `{__name__="d"} 5..10 2`, `{__name__="d"} 5..20 5`)
	expect(t, open(t, nowhere, "deltas: raw, zero_injection: true", "protobuf_message: "+v2), record(), `{__name__="d"} 5..10 2`, `{__name__="d"} 10..20 3`)
	expect(t, open(t, nowhere, "zero_injection: true"), record(), `{__name__="d"} 0..5 0`, `{__name__="d"} 0..10 2`, `{__name__="d"} 0..20 5`)
}

func TestZeroInjection(t *testing.T) {
	const onset = "zero_injection: true, zero_injection_max_age: 1s"
	at := func(start, time int64) metric.Sample { return metric.Sample{Start: start, Time: time, Value: 7} }
	baseline := at(5, 10)
	baseline.Flags = metric.Baseline
	for name, c := range map[string]struct {
		samples []metric.Sample
		zeros   []int64
	}{
		"each life":                 {[]metric.Sample{at(5, 10), at(5, 20), at(25, 30)}, []int64{5, 25}},
		"no start":                  {[]metric.Sample{at(0, 10), at(20, 20)}, nil},
		"baseline":                  {[]metric.Sample{baseline}, nil},
		"too old":                   {[]metric.Sample{at(5, 1006), at(2000, 3000)}, []int64{2000}},
		"at the previous sample":    {[]metric.Sample{at(0, 10), at(10, 20)}, nil},
		"before a stale marker":     {[]metric.Sample{at(0, 10), stale(20), at(15, 30)}, nil},
		"after a stale marker":      {[]metric.Sample{at(0, 10), stale(20), at(25, 30)}, []int64{25}},
		"a histogram's is the same": {[]metric.Sample{native(5, 10)}, []int64{5}},
	} {
		t.Run(name, func(t *testing.T) {
			var zeros []int64
			var state []byte
			for _, e := range inOrder(metric.LoggedSeries{}, c.samples...).Entries {
				p := open(t, nowhere, onset, "send_native_histograms: true")
				require.NoError(t, p.Restore(state))
				e.Series = named("c")
				all, _ := take(t, p, &metric.Record{Entries: []metric.Entry{e}})
				if state = p.State(); len(all) == 2 {
					require.Zero(t, all[0].amount())
					require.Equal(t, all[0].histogram == nil, all[1].histogram == nil)
					zeros = append(zeros, all[0].time)
				}
			}
			require.Equal(t, c.zeros, zeros)
		})
	}
}

func TestVersion1Metadata(t *testing.T) {
	record := func() *metric.Record {
		s := namedWith(&metric.Metadata{Family: "h", Type: model.MetricTypeSummary, Help: "Help.", Unit: "seconds"}, "h_count")
		return inOrder(s, metric.Sample{Time: 1, Value: 1})
	}
	const sample = `{__name__="h_count"} 0..1 1`
	expect(t, open(t, nowhere, "", "metadata_config: {send_interval: 0s}"), record(), sample, "# h SUMMARY seconds Help. 0..0 0")
	expect(t, open(t, nowhere, "", "metadata_config: {send_interval: 1h}"), record(), sample)
	expect(t, open(t, nowhere, "", "metadata_config: {send: false, send_interval: 0s}"), record(), sample)
}

func TestLanesKeepEachSeriesInOrder(t *testing.T) {
	p := open(t, nowhere, "", "protobuf_message: "+v2, "queue_config: {max_samples_per_send: 7, max_shards: 4, capacity: 150}")
	r := &metric.Record{}
	for i := range 200 {
		// A series may be logged under several objects, as it is in each segment.
		r.Entries = append(r.Entries, metric.Entry{Series: named(strconv.Itoa(i % 20)), Sample: metric.Sample{Time: int64(i + 1)}})
	}
	require.Equal(t, export.Full, p.Add(r))
	lanes, laneOf, newest, total := p.Take().Lanes, map[string]int{}, map[string]int64{}, 0
	require.Len(t, lanes, 4)
	for i, lane := range lanes {
		for _, r := range lane {
			require.LessOrEqual(t, r.Points(), 7)
			for _, s := range decode(t, encode(r.(*request), true), true) {
				if newest[s.series] > 0 {
					require.Equal(t, laneOf[s.series], i)
				}
				require.Greater(t, s.time, newest[s.series])
				laneOf[s.series], newest[s.series], total = i, s.time, total+1
			}
		}
	}
	require.Equal(t, 200, total)
}
