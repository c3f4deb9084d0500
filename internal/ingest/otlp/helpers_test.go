package otlp

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	delta      = pmetric.AggregationTemporalityDelta
	cumulative = pmetric.AggregationTemporalityCumulative
)

// epoch is a whole second of the recent past.
var epoch = time.Now().Add(-time.Hour).Truncate(time.Second)

func at(d time.Duration) pcommon.Timestamp { return pcommon.NewTimestampFromTime(epoch.Add(d)) }

func ms(d time.Duration) int64 { return epoch.Add(d).UnixMilli() }

// recordedRow is a row as the store was given it.
type recordedRow struct {
	labels      labels.Labels
	metadata    metric.Metadata
	kind        metric.Kind
	start, time int64
	value       float64
	histogram   metric.Histogram
	fingerprint uint32
	bornAfter   int64
	described   bool
	exemplars   []exemplar.Exemplar
}

// recorder is a store that takes every row as it comes.
type recorder struct {
	mu       sync.Mutex
	refs     map[string]metric.Ref
	series   map[metric.Ref]recordedRow
	lastRef  metric.Ref
	rows     []recordedRow
	unsynced int
	batches  int

	appendErr, syncErr error
}

func (s *recorder) expire() { s.refs, s.series = map[string]metric.Ref{}, map[metric.Ref]recordedRow{} }

func (s *recorder) Append(b *metric.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.appendErr != nil {
		return s.appendErr
	}
	for _, ref := range b.Refs {
		if _, ok := s.series[ref]; !ok && ref != 0 && ref != metric.SameSeries {
			return metric.ErrExpiredRef
		}
	}
	for _, described := range b.Series {
		name := described.Labels.String()
		if s.refs[name] == 0 {
			s.lastRef++
			s.refs[name] = s.lastRef
		}
		b.Refs[described.Row] = s.refs[name]
		s.series[s.refs[name]] = recordedRow{labels: described.Labels, metadata: *described.Metadata}
	}
	rows := make([]recordedRow, b.Len())
	for i := range rows {
		if b.Refs[i] == metric.SameSeries {
			b.Refs[i] = b.Refs[i-1]
		}
		rows[i] = s.series[b.Refs[i]]
		rows[i].kind, rows[i].start, rows[i].time, rows[i].value = b.Kinds[i], b.Starts[i], b.Times[i], b.Values[i]
	}
	for _, r := range b.Series {
		rows[r.Row].described, rows[r.Row].bornAfter, rows[r.Row].metadata = true, r.BornAfter, *r.Metadata
	}
	for _, r := range b.Histograms {
		rows[r.Row].histogram = r.Histogram
	}
	for _, r := range b.Fingerprints {
		rows[r.Row].fingerprint = r.Fingerprint
	}
	for _, r := range b.Exemplars {
		rows[r.Row].exemplars = append(rows[r.Row].exemplars, r.Exemplar)
	}
	s.rows, s.unsynced, s.batches = append(s.rows, rows...), s.unsynced+len(rows), s.batches+1
	return nil
}

func (s *recorder) Sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.syncErr == nil {
		s.unsynced = 0
	}
	return s.syncErr
}

// take returns the rows since it was last called.
func (s *recorder) take() []recordedRow {
	s.mu.Lock()
	defer s.mu.Unlock()
	rows := s.rows
	s.rows = nil
	return rows
}

func newRecorded(o Options) (*Receiver, *recorder) {
	store := new(recorder)
	store.expire()
	o.Store = store
	if o.Gate == nil {
		o.Gate = push.NewGate(push.DefaultGateBytes, nil)
	}
	return New(o), store
}

func post(r *Receiver, body []byte, contentType, compression string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, "/v1/metrics", bytes.NewReader(body))
	request.Header.Set("Content-Type", contentType)
	request.Header.Set("Content-Encoding", compression)
	reply := httptest.NewRecorder()
	r.ServeHTTP(reply, request)
	return reply
}

func marshal(t require.TestingT, m pmetric.Metrics) []byte {
	body, err := new(pmetric.ProtoMarshaler).MarshalMetrics(m)
	require.NoError(t, err)
	return body
}

// send returns the reply to a request that is not refused whole.
func send(t require.TestingT, r *Receiver, m pmetric.Metrics) pmetricotlp.ExportPartialSuccess {
	reply := post(r, marshal(t, m), protobufType, "")
	require.Equal(t, http.StatusOK, reply.Code, reply.Body.String())
	response := pmetricotlp.NewExportResponse()
	require.NoError(t, response.UnmarshalProto(reply.Body.Bytes()))
	return response.PartialSuccess()
}

// sendAll requires that every point is taken.
func sendAll(t require.TestingT, r *Receiver, m pmetric.Metrics) {
	partial := send(t, r, m)
	require.Empty(t, partial.ErrorMessage())
	require.Zero(t, partial.RejectedDataPoints())
}

// request builds the metrics of one service.
type request struct{ pmetric.Metrics }

func newRequest(service string) request {
	r := request{pmetric.NewMetrics()}
	resource := r.ResourceMetrics().AppendEmpty()
	resource.Resource().Attributes().PutStr(otlpmap.ServiceNameKey, service)
	resource.ScopeMetrics().AppendEmpty()
	return r
}

func (r request) resource() pcommon.Map { return r.ResourceMetrics().At(0).Resource().Attributes() }

func (r request) metric(name string) pmetric.Metric {
	m := r.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().AppendEmpty()
	m.SetName(name)
	return m
}

type timed interface {
	SetStartTimestamp(pcommon.Timestamp)
	SetTimestamp(pcommon.Timestamp)
}

func during[P timed](p P, start, end time.Duration) P {
	p.SetStartTimestamp(at(start))
	p.SetTimestamp(at(end))
	return p
}

func (r request) counter(name string, temporality pmetric.AggregationTemporality, start, end time.Duration, value int64) pmetric.NumberDataPoint {
	sum := r.metric(name).SetEmptySum()
	sum.SetIsMonotonic(true)
	sum.SetAggregationTemporality(temporality)
	p := during(sum.DataPoints().AppendEmpty(), start, end)
	p.SetIntValue(value)
	return p
}

// histogram has the bounds 1 and 2, and a sum, min and max.
func (r request) histogram(name string, temporality pmetric.AggregationTemporality, start, end time.Duration, counts [3]uint64) pmetric.HistogramDataPoint {
	h := r.metric(name).SetEmptyHistogram()
	h.SetAggregationTemporality(temporality)
	p := during(h.DataPoints().AppendEmpty(), start, end)
	p.ExplicitBounds().Append(1, 2)
	p.BucketCounts().Append(counts[:]...)
	p.SetCount(counts[0] + counts[1] + counts[2])
	p.SetSum(1.5 * float64(p.Count()))
	p.SetMin(0.5)
	p.SetMax(2 + float64(p.Count()))
	return p
}

func (r request) exponential(name string, temporality pmetric.AggregationTemporality, start, end time.Duration, scale, offset int32, counts ...uint64) pmetric.ExponentialHistogramDataPoint {
	h := r.metric(name).SetEmptyExponentialHistogram()
	h.SetAggregationTemporality(temporality)
	p := during(h.DataPoints().AppendEmpty(), start, end)
	p.SetScale(scale)
	p.Positive().SetOffset(offset)
	p.Positive().BucketCounts().Append(counts...)
	for _, count := range counts {
		p.SetCount(p.Count() + count)
	}
	p.SetSum(float64(p.Count()))
	return p
}

func oneCounter(service string, temporality pmetric.AggregationTemporality, start, end time.Duration, value int64) pmetric.Metrics {
	r := newRequest(service)
	r.counter("events", temporality, start, end, value)
	return r.Metrics
}

func names(rows []recordedRow) []string {
	var all []string
	for _, r := range rows {
		all = append(all, r.labels.String())
	}
	return all
}

func only(t testing.TB, rows []recordedRow) recordedRow {
	t.Helper()
	require.Len(t, rows, 1)
	return rows[0]
}
