package remotewrite

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
)

const epoch = 1_800_000_000_000

// rig is a handler in front of a store that records.
type rig struct {
	*Handler
	t     testing.TB
	store *pushtest.Store
}

func newRig(t testing.TB, o Options) *rig {
	store := &pushtest.Store{}
	if o.Store == nil {
		o.Store = store
	}
	if o.Gate == nil {
		o.Gate = push.NewGate(push.DefaultGateBytes, nil)
	}
	h, err := NewHandler(o)
	require.NoError(t, err)
	return &rig{Handler: h, t: t, store: store}
}

func (r *rig) postCompressed(message string, body []byte) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodPost, "/api/v1/write", bytes.NewReader(body))
	request.Header.Set("Content-Type", mediaType+";proto="+message)
	request.Header.Set("Content-Encoding", "snappy")
	reply := httptest.NewRecorder()
	r.ServeHTTP(reply, request)
	return reply
}

func (r *rig) postBytes(message string, body []byte) *httptest.ResponseRecorder {
	return r.postCompressed(message, snappy.Encode(nil, body))
}

type marshaler interface{ Marshal() ([]byte, error) }

func encode(t testing.TB, request marshaler) (message string, body []byte) {
	body, err := request.Marshal()
	require.NoError(t, err)
	if _, ok := request.(*writev2.Request); ok {
		return MessageV2, body
	}
	return MessageV1, body
}

func (r *rig) post(request marshaler) *httptest.ResponseRecorder {
	return r.postBytes(encode(r.t, request))
}

// write posts a request that must succeed, and returns its rows.
func (r *rig) write(request marshaler) []pushtest.Row {
	r.t.Helper()
	reply := r.post(request)
	require.Equal(r.t, http.StatusNoContent, reply.Code, reply.Body.String())
	return r.store.Take()
}

func confirmed(reply *httptest.ResponseRecorder) string {
	const prefix = "X-Prometheus-Remote-Write-"
	h := reply.Header()
	return h.Get(prefix+"Samples-Written") + " " + h.Get(prefix+"Histograms-Written") + " " + h.Get(prefix+"Exemplars-Written")
}

func named(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", name}, more...)...)
}

// builder makes a 2.0 request.
type builder struct {
	symbols writev2.SymbolsTable
	series  []writev2.TimeSeries
}

func newBuilder() *builder { return &builder{symbols: writev2.NewSymbolTable()} }

// add returns the new series, which is valid until the next call.
func (b *builder) add(set labels.Labels, typ writev2.Metadata_MetricType, samples ...writev2.Sample) *writev2.TimeSeries {
	b.series = append(b.series, writev2.TimeSeries{
		LabelsRefs: b.symbols.SymbolizeLabels(set, nil), Metadata: writev2.Metadata{Type: typ}, Samples: samples,
	})
	return &b.series[len(b.series)-1]
}

func (b *builder) request() *writev2.Request {
	return &writev2.Request{Symbols: b.symbols.Symbols(), Timeseries: b.series}
}

// oneSampleEach is a 1.0 request.
func oneSampleEach(sets ...labels.Labels) *prompb.WriteRequest {
	request := &prompb.WriteRequest{}
	for _, set := range sets {
		request.Timeseries = append(request.Timeseries, prompb.TimeSeries{
			Labels: prompb.FromLabels(set, nil), Samples: []prompb.Sample{{Timestamp: epoch, Value: 1}},
		})
	}
	return request
}

const (
	untyped       = writev2.Metadata_METRIC_TYPE_UNSPECIFIED
	counterType   = writev2.Metadata_METRIC_TYPE_COUNTER
	gaugeType     = writev2.Metadata_METRIC_TYPE_GAUGE
	histogramType = writev2.Metadata_METRIC_TYPE_HISTOGRAM
	summaryType   = writev2.Metadata_METRIC_TYPE_SUMMARY
)

var oneSample = writev2.Sample{Timestamp: epoch, Value: 1}
