package remotewrite

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// transcript lists what a request holds, in a form that can be compared once it is sorted.
type transcript []string

func (t *transcript) point(series string, start, time int64, v float64, h metric.Histogram) {
	if !h.IsZero() && value.IsStaleNaN(h.Sum()) {
		v, h = metric.StaleMarker(), metric.Histogram{}
	}
	if value.IsStaleNaN(v) {
		start = 0
	}
	type plainInt histogram.Histogram // These have no String method to hide fields.
	type plainFloat histogram.FloatHistogram
	*t = append(*t, fmt.Sprintf("%s %d %d %x %v %v", series, start, time, math.Float64bits(v), (*plainInt)(h.Int), (*plainFloat)(h.Float)))
}

func (t *transcript) exemplar(series string, e exemplar.Exemplar) {
	if !e.HasTs {
		e.Ts = 0
	}
	*t = append(*t, fmt.Sprintf("%s # %s %x %d", series, e.Labels.WithoutEmpty(), math.Float64bits(e.Value), e.Ts))
}

func transcribeRows(rows []pushtest.Row) (t transcript) {
	for _, row := range rows {
		if row.Kind != metric.NoSample {
			t.point(row.Series, row.Start, row.Time, row.Value, row.Histogram)
		}
		for _, e := range row.Exemplars {
			t.exemplar(row.Series, e)
		}
	}
	slices.Sort(t)
	return t
}

type wireHistogram interface {
	IsFloatHistogram() bool
	ToIntHistogram() *histogram.Histogram
	ToFloatHistogram() *histogram.FloatHistogram
}

func fromWire(wire wireHistogram) metric.Histogram {
	if wire.IsFloatHistogram() {
		return metric.Histogram{Float: wire.ToFloatHistogram()}
	}
	return metric.Histogram{Int: wire.ToIntHistogram()}
}

// transcribe reads a request with Prometheus's generated code. It is not ok if the request is
// invalid, or has something that the receiver is meant to read differently.
func transcribe(message string, body []byte) (t transcript, ok bool) {
	var b labels.ScratchBuilder
	ok = true
	asIs := func(schema, hint int32) bool { return schema <= histogram.ExponentialSchemaMax && uint32(hint) <= 3 }
	if message == MessageV1 {
		var request prompb.WriteRequest
		if request.Unmarshal(body) != nil {
			return nil, false
		}
		for _, ts := range request.Timeseries {
			series := ts.ToLabels(&b, nil).WithoutEmpty().String()
			for _, s := range ts.Samples {
				t.point(series, 0, s.Timestamp, s.Value, metric.Histogram{})
			}
			for _, h := range ts.Histograms {
				ok = ok && asIs(h.Schema, int32(h.ResetHint))
				t.point(series, 0, h.Timestamp, 0, fromWire(h))
			}
			for _, e := range ts.Exemplars {
				t.exemplar(series, e.ToExemplar(&b, nil))
			}
		}
		slices.Sort(t)
		return t, ok
	}

	var request writev2.Request
	if request.Unmarshal(body) != nil {
		return nil, false
	}
	for _, ts := range request.Timeseries {
		set, err := ts.ToLabels(&b, request.Symbols)
		ok = ok && err == nil && len(ts.XXX_unrecognized) == 0
		series := set.WithoutEmpty().String()
		for _, s := range ts.Samples {
			t.point(series, s.StartTimestamp, s.Timestamp, s.Value, metric.Histogram{})
		}
		for _, h := range ts.Histograms {
			ok = ok && asIs(h.Schema, int32(h.ResetHint))
			t.point(series, h.StartTimestamp, h.Timestamp, 0, fromWire(h))
		}
		for _, wire := range ts.Exemplars {
			e, err := wire.ToExemplar(&b, request.Symbols)
			ok = ok && err == nil
			t.exemplar(series, e)
		}
	}
	slices.Sort(t)
	return t, ok
}

func pick[T any](random *rand.Rand, options ...T) T { return options[random.IntN(len(options))] }

// randomRequests returns the same valid series in both versions.
func randomRequests(random *rand.Rand) []marshaler {
	time := func() int64 {
		return pick(random, 0, -5, 77, 1<<35-1, 1<<35, 1<<42-1, 1<<42, epoch+random.Int64N(1<<40), epoch, random.Int64())
	}
	number := func() float64 {
		return pick(random, 0, 1, math.Inf(-1), math.NaN(), metric.StaleMarker(), random.NormFloat64())
	}
	first, second := &prompb.WriteRequest{}, newBuilder()
	for range random.IntN(8) {
		set := labels.NewBuilder(named(pick(random, "a", "b_total", "c_sum", "c_bucket", "größe.x")))
		for range pick(random, 0, 1, 2, 150) {
			set.Set(pick(random, "le", "Z", "l"+strconv.Itoa(random.IntN(200))), pick(random, "1", "\n\"", strings.Repeat("v", 200)))
		}
		one := prompb.TimeSeries{Labels: prompb.FromLabels(set.Labels(), nil)}
		two := second.add(set.Labels(), writev2.Metadata_MetricType(random.IntN(9)))
		if random.IntN(4) == 0 {
			slices.Reverse(one.Labels)
		}
		for range pick(random, 1, 1, 5) {
			start, at, v, n := time(), time(), number(), random.Int64N(1000)
			switch random.IntN(6) {
			case 0:
				h := pick(random, tsdbutil.GenerateTestHistogram, tsdbutil.GenerateTestGaugeHistogram, tsdbutil.GenerateTestCustomBucketsHistogram)(n)
				one.Histograms, two.Histograms = append(one.Histograms, prompb.FromIntHistogram(at, h)), append(two.Histograms, writev2.FromIntHistogram(start, at, h))
			case 1:
				h := pick(random, tsdbutil.GenerateTestFloatHistogram, tsdbutil.GenerateTestCustomBucketsFloatHistogram)(n)
				h.Sum = cmp.Or(v, h.Sum)
				one.Histograms, two.Histograms = append(one.Histograms, prompb.FromFloatHistogram(at, h)), append(two.Histograms, writev2.FromFloatHistogram(start, at, h))
			case 2:
				trace := labels.FromStrings("trace_id", fmt.Sprint(n), "span_id", "1")
				one.Exemplars = append(one.Exemplars, prompb.Exemplar{Labels: prompb.FromLabels(trace, nil), Value: v, Timestamp: at})
				two.Exemplars = append(two.Exemplars, writev2.Exemplar{LabelsRefs: second.symbols.SymbolizeLabels(trace, nil), Value: v, Timestamp: at})
			default:
				one.Samples = append(one.Samples, prompb.Sample{Value: v, Timestamp: at})
				two.Samples = append(two.Samples, writev2.Sample{Value: v, Timestamp: at, StartTimestamp: start})
			}
		}
		first.Timeseries = append(first.Timeseries, one)
	}
	return []marshaler{first, second.request()}
}

func TestDecoderAgreesWithPrometheus(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	r := newRig(t, Options{})
	for range 500 {
		for _, request := range randomRequests(random) {
			want, ok := transcribe(encode(t, request))
			require.True(t, ok)
			require.Equal(t, want, transcribeRows(r.write(request)))
		}
	}
}

func TestFieldsInAnyOrderAndEncoding(t *testing.T) {
	field := func(tag byte, content string) string { return string([]byte{tag, byte(len(content))}) + content }
	const unknown = "\xf8\x07\x01\xfd\x07\x00\x00\x00\x00"
	sample := field(0x12, "\x18\x02"+unknown+"\x10\x09\x09\x00\x00\x00\x00\x00\x00\xf0\x3f")
	body := field(0x2a, "\x08\x01"+sample+field(0x0a, "\x02\x03")+"\x08\x02") +
		field(0x22, "") + field(0x22, "__name__") + unknown + field(0x22, "a") + field(0x22, "job")
	r := newRig(t, Options{})
	require.Equal(t, http.StatusNoContent, r.postBytes(MessageV2, []byte(body)).Code)
	require.Equal(t, []pushtest.Row{
		{Series: named("a", "job", "a").String(), Kind: metric.Cumulative, Start: 2, Time: 9, Value: 1, Labelled: true},
	}, r.store.Take())
}

func FuzzRequest(f *testing.F) {
	random := rand.New(rand.NewPCG(5, 6))
	for seeds := 0; seeds < 40; {
		for _, request := range randomRequests(random) {
			if message, body := encode(f, request); len(body) < 400 {
				f.Add(message == MessageV2, body)
				seeds++
			}
		}
	}
	f.Fuzz(func(t *testing.T, second bool, body []byte) {
		message := MessageV1
		if second {
			message = MessageV2
		}
		r := newRig(t, Options{})
		code := r.postBytes(message, body).Code
		require.Contains(t, []int{http.StatusNoContent, http.StatusBadRequest}, code)
		got := transcribeRows(r.store.Take())
		if want, ok := transcribe(message, body); ok && code == http.StatusNoContent {
			require.Equal(t, want, got)
		}
		require.Equal(t, code, r.postBytes(message, body).Code)
		require.Equal(t, got, transcribeRows(r.store.Take()), "known series are read like new ones")
	})
}
