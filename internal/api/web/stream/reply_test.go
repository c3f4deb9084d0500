package stream

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/prometheus/prometheus/util/stats"
	v1 "github.com/prometheus/prometheus/web/api/v1"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/operator"
)

var (
	oddFloats = []float64{
		0, math.Copysign(0, -1), 1, -7, 0.1, 0.5, 1.0 / 3, 99999999, 1e8, 1e16, 1 << 53, 1e-6, 9e-7, 1e20, 1e21, 123456.789,
		math.MaxFloat64, math.SmallestNonzeroFloat64, math.NaN(), math.Inf(1), math.Inf(-1),
	}
	oddTexts = []string{"", "plain", `"quoted" \ []`, "<a href='x'>&", "\x00\b\f\n\r\t\x1f\x7f", "é世🙂\ufffd", "\u2028\u2029", "\xff\xc3", "a\xe2\x80"}
)

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

func randomHistogram(random *rand.Rand) *histogram.FloatHistogram {
	holed := tsdbutil.GenerateTestFloatHistogram(random.Int64N(50)).Mul(random.Float64())
	holed.PositiveBuckets[1] = 0
	return pick(random, holed, &histogram.FloatHistogram{Sum: math.NaN()}, tsdbutil.GenerateTestCustomBucketsFloatHistogram(3))
}

func randomTable(random *rand.Rand, series, steps int) *column.Table {
	table := &column.Table{Grid: column.Grid{
		Start: pick[int64](random, 1_700_000_000_000, -2_005, 0, -9e15), Interval: pick[int64](random, 1, 250, 15_000), Steps: steps,
	}}
	for i := range series {
		s := column.Series{Labels: pick(random, labels.EmptyLabels(), labels.FromStrings("i", strconv.Itoa(i), "x"+pick(random, oddTexts...), pick(random, oddTexts...)))}
		s.Fill(random.IntN(steps/10+1), steps, column.None)
		histograms := pick(random, 0, 0, 0.1, 1)
		for step := s.First; step < s.End(); step++ {
			if random.Float64() < histograms {
				s.Set(step, 0, randomHistogram(random))
			} else {
				s.Set(step, pick(random, column.None, pick(random, oddFloats...), random.NormFloat64()), nil)
			}
		}
		table.Series = append(table.Series, s)
	}
	return table
}

// requireAsPrometheus sends a response with and without gzip.
func requireAsPrometheus(t *testing.T, response v1.Response) {
	t.Helper()
	reply, err := NewReply(response, nil)
	require.NoError(t, err)
	if data, ok := response.Data.(*v1.QueryData); ok {
		if table, ok := data.Result.(*column.Table); ok {
			data.Result = table.Matrix()
		}
	}
	want, err := v1.JSONCodec{}.Encode(&response)
	require.NoError(t, err)

	for _, takesGzip := range []bool{false, true} {
		w := httptest.NewRecorder()
		require.NoError(t, reply.Send(w, http.StatusOK, takesGzip))
		got := w.Body.Bytes()
		require.Contains(t, []string{"", strconv.Itoa(len(got))}, w.Header().Get("Content-Length"))
		isZipped := w.Header().Get("Content-Encoding") == "gzip"
		require.Equal(t, takesGzip && len(want) >= leastZipped, isZipped)
		if isZipped {
			got = unzipOneMember(t, got)
		}
		if !bytes.Equal(want, got) {
			require.Equal(t, string(want), string(got))
		}
	}
}

func unzipOneMember(t *testing.T, zipped []byte) []byte {
	source := bufio.NewReader(bytes.NewReader(zipped))
	reader, err := gzip.NewReader(source)
	require.NoError(t, err)
	reader.Multistream(false)
	text, err := io.ReadAll(reader)
	require.NoError(t, err)
	require.Zero(t, source.Buffered())
	return text
}

func answer(value parser.Value) v1.Response {
	return v1.Response{Status: "success", Data: &v1.QueryData{ResultType: value.Type(), Result: value}}
}

func TestRepliesAreThoseOfPrometheus(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, size := range [][2]int{{0, 1}, {1, 1}, {1, 40}, {5, 3}, {30, 20}, {3000, 2}, {200, 200}, {3, maxStampedSteps + 50}} {
		table := randomTable(random, size[0], size[1])
		var vector promql.Vector
		var sets []labels.Labels
		for _, s := range table.Series {
			vector = append(vector, promql.Sample{Metric: s.Labels, T: table.Grid.Last(), F: pick(random, oddFloats...), H: s.HistogramAt(s.First)})
			sets = append(sets, s.Labels)
		}
		for _, value := range []parser.Value{table, table.Matrix(), vector} {
			requireAsPrometheus(t, answer(value))
		}
		requireAsPrometheus(t, v1.Response{Status: "success", Data: append([]labels.Labels{}, sets...)})
	}
	for _, value := range []parser.Value{promql.Scalar{T: 1500, V: 1e30}, promql.String{T: 1, V: "[]<"}, promql.Matrix(nil)} {
		requireAsPrometheus(t, answer(value))
	}
	requireAsPrometheus(t, v1.Response{Status: "success", Data: []string{}, Warnings: oddTexts})
	requireAsPrometheus(t, v1.Response{Status: "success", Data: oddTexts})
}

func TestTheEnvelopeIsThatOfPrometheus(t *testing.T) {
	samples := stats.NewQuerySamples(true)
	samples.InitStepTracking(0, 3000, 1500)
	samples.IncrementSamplesAtStep(1, 7)
	response := answer(randomTable(rand.New(rand.NewPCG(5, 6)), 4, 3))
	response.Warnings, response.Infos = oddTexts, oddTexts
	data := response.Data.(*v1.QueryData)
	data.Stats = stats.NewQueryStats(&stats.Statistics{Timers: stats.NewQueryTimers(), Samples: samples})
	data.Cost = &v1.QueryCostComparison{Actual: v1.CostEstimate{SamplesRead: 7}}
	requireAsPrometheus(t, response)
}

func FuzzText(f *testing.F) {
	for _, text := range oddTexts {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		requireAsPrometheus(t, v1.Response{Data: []string{text}})
		requireAsPrometheus(t, v1.Response{Data: []labels.Labels{labels.FromStrings("a"+text, text)}})
	})
}

func TestAnAnalysisFollowsTheResult(t *testing.T) {
	for _, value := range []parser.Value{promql.Vector{{F: 1}}, promql.Scalar{V: 1}} {
		reply, err := NewReply(answer(value), &operator.Analysis{Operator: "number"})
		require.NoError(t, err)
		w := httptest.NewRecorder()
		require.NoError(t, reply.Send(w, http.StatusOK, false))
		require.Regexp(t, `"1"\]}?\]?,"analysis":{"operator":"number",.*}}}$`, w.Body.String())
	}
}

// sink fails once it has taken a number of writes.
type sink struct {
	http.ResponseWriter
	writes, failsAfter, largest, total int
}

func (s *sink) Write(p []byte) (int, error) {
	s.writes++
	s.largest, s.total = max(s.largest, len(p)), s.total+len(p)
	if s.writes > s.failsAfter {
		return 0, errors.New("the client has gone")
	}
	return len(p), nil
}

func filledTable(series, steps int, value func(step int) float64) *column.Table {
	table := &column.Table{Grid: column.Grid{Start: 1_700_000_000_000, Interval: 60_000, Steps: steps}}
	for i := range series {
		s := column.Series{Labels: labels.FromStrings("container", "server", "namespace", "shop", "pod", fmt.Sprint("checkout-7d9f8b6c5d-", i))}
		for step := range steps {
			s.Values = append(s.Values, value(step))
		}
		table.Series = append(table.Series, s)
	}
	return table
}

func TestALongSeriesIsSentInParts(t *testing.T) {
	reply, err := NewReply(answer(filledTable(3, 100_000, func(int) float64 { return 1 })), nil)
	require.NoError(t, err)
	w := &sink{ResponseWriter: httptest.NewRecorder(), failsAfter: math.MaxInt}
	require.NoError(t, reply.Send(w, http.StatusOK, false))
	require.Less(t, w.largest, fullBytes+100)
}

func TestAFailureEndsTheReply(t *testing.T) {
	table := filledTable(1000, 500, func(int) float64 { return 1 })
	reply, err := NewReply(answer(table), nil)
	require.NoError(t, err)
	w := &sink{ResponseWriter: httptest.NewRecorder(), failsAfter: 2}
	require.ErrorContains(t, reply.Send(w, http.StatusOK, true), "the client has gone")
	require.Equal(t, 3, w.writes)

	table.Series[20].Set(0, 0, &histogram.FloatHistogram{
		Schema: histogram.CustomBucketsSchema, PositiveSpans: []histogram.Span{{Offset: 5, Length: 1}}, PositiveBuckets: []float64{1},
	})
	require.ErrorContains(t, reply.Send(httptest.NewRecorder(), http.StatusOK, false), "encoding the reply")
	require.Empty(t, helpers)
}

func BenchmarkTable(b *testing.B) {
	const series, steps = 1000, 360
	random := rand.New(rand.NewPCG(7, 8))
	for name, table := range map[string]*column.Table{
		"whole": filledTable(series, steps, func(int) float64 { return float64(random.IntN(1e9)) }),
		"rates": filledTable(series, steps, func(int) float64 { return random.Float64() * 3 }),
	} {
		perPoint := func(b *testing.B) { b.ReportMetric(float64(b.Elapsed())/float64(b.N*series*steps), "ns/point") }
		for _, takesGzip := range []bool{false, true} {
			b.Run(fmt.Sprintf("%s/gzip=%t", name, takesGzip), func(b *testing.B) {
				w := &sink{ResponseWriter: httptest.NewRecorder(), failsAfter: math.MaxInt}
				for b.Loop() {
					reply, _ := NewReply(answer(table), nil)
					require.NoError(b, reply.Send(w, http.StatusOK, takesGzip))
				}
				perPoint(b)
				b.ReportMetric(float64(w.total)/float64(b.N*series*steps), "B/point")
			})
		}
		b.Run(name+"/prometheus", func(b *testing.B) {
			response := answer(table.Matrix())
			for b.Loop() {
				_, _ = v1.JSONCodec{}.Encode(&response)
			}
			perPoint(b)
		})
	}
}
