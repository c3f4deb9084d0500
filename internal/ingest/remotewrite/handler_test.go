package remotewrite

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestNegotiation(t *testing.T) {
	for _, c := range []struct {
		method, contentType, encoding string
		accepted                      []string
		code                          int
		confirmed                     string
	}{
		{"POST", "", "", nil, 204, "  "},
		{"POST", mediaType, "snappy", nil, 204, "  "},
		{"POST", mediaType + ";proto=" + MessageV1, "snappy", nil, 204, "  "},
		{"POST", mediaType + ";proto=" + MessageV2, "snappy", nil, 204, "0 0 0"},
		{"POST", `Application/X-Protobuf; charset=utf-8; PROTO="` + MessageV2 + `"`, "Snappy", nil, 204, "0 0 0"},
		{"POST", mediaType + ";proto=" + MessageV2, "snappy", []string{MessageV1}, 415, "  "},
		{"POST", mediaType, "snappy", []string{MessageV2}, 415, "  "},
		{"POST", mediaType + ";proto=io.prometheus.write.v3.Request", "snappy", nil, 415, "  "},
		{"POST", mediaType + ";proto", "snappy", nil, 415, "  "},
		{"POST", "application/json", "snappy", nil, 415, "  "},
		{"POST", mediaType, "zstd", nil, 415, "  "},
		{"GET", mediaType, "snappy", nil, 405, "  "},
	} {
		request := httptest.NewRequest(c.method, "/", bytes.NewReader(snappy.Encode(nil, nil)))
		request.Header.Set("Content-Type", c.contentType)
		request.Header.Set("Content-Encoding", c.encoding)
		reply := httptest.NewRecorder()
		newRig(t, Options{Messages: c.accepted}).ServeHTTP(reply, request)
		require.Equal(t, c.code, reply.Code, "%+v: %s", c, reply.Body)
		require.Equal(t, c.confirmed, confirmed(reply), "%+v", c)
	}
	_, err := NewHandler(Options{Messages: []string{"v2"}})
	require.ErrorContains(t, err, `unknown remote write message "v2"`)
}

func TestBadBodiesStoreNothing(t *testing.T) {
	_, first := encode(t, oneSampleEach(named("a"), named("b")))
	b := newBuilder()
	b.add(named("a"), untyped, oneSample)
	_, second := encode(t, b.request())

	blowUp := newBuilder()
	large := strings.Repeat("v", push.MaxLabelBytes-100)
	for n := range 300 {
		blowUp.add(named("a", "large", large, "n", strconv.Itoa(n)), untyped, oneSample)
	}
	_, blown := encode(t, blowUp.request())
	pack := func(body []byte) []byte { return snappy.Encode(nil, body) }

	for _, c := range []struct {
		message string
		body    []byte
		code    int
		says    string
	}{
		{MessageV1, nil, 400, "Snappy"},
		{MessageV1, first, 400, "Snappy"},
		{MessageV1, binary.AppendUvarint(nil, push.MaxBodyBytes), 400, "Snappy"},
		{MessageV1, binary.AppendUvarint(nil, push.MaxBodyBytes+1), 413, "larger than 64 MiB"},
		{MessageV1, pack(first[:len(first)-1]), 400, "field 1 is cut short"},
		{MessageV1, pack(append(first[:len(first):len(first)], 0x0a, 2, 0x08, 1)), 400, "field 1 cannot have wire type 0, in series 3"},
		{MessageV1, pack(second), 400, "looks like Remote Write 2.0"},
		{MessageV2, pack(first), 400, "looks like Remote Write 1.0"},
		{MessageV2, pack(blown), 413, "once its labels and metadata are written out"},
		{MessageV2, pack(bytes.Repeat([]byte{4<<3 | protobuf.Delimited, 0}, maxSymbols+1)), 413, "symbols"},
	} {
		r := newRig(t, Options{})
		reply := r.postCompressed(c.message, c.body)
		require.Equal(t, c.code, reply.Code, reply.Body.String())
		require.Contains(t, reply.Body.String(), c.says)
		require.Empty(t, r.store.Take())
	}
}

func TestPartialWrite(t *testing.T) {
	r := newRig(t, Options{})
	r.store.Judge = func(row pushtest.Row) metric.Reason {
		if row.Time == 1 {
			return metric.TooOld
		}
		return metric.Ordinary
	}
	b := newBuilder()
	trace := []writev2.Exemplar{{LabelsRefs: b.symbols.SymbolizeLabels(labels.FromStrings("trace_id", "1"), nil), Timestamp: epoch}}
	b.add(labels.FromStrings("job", "nameless"), untyped, oneSample, oneSample)
	b.add(named("good"), untyped, oneSample).Exemplars = trace
	b.add(named("old"), untyped, oneSample, writev2.Sample{Timestamp: 1}).Exemplars = trace
	b.add(named("x"), untyped, oneSample).LabelsRefs = []uint32{1, 999}
	b.add(named("x"), untyped, oneSample).LabelsRefs = []uint32{1}
	b.add(named("x"), untyped, oneSample).Metadata.HelpRef = 999
	b.add(named("empty"), untyped)
	b.add(named("latency"), untyped).Histograms = []writev2.Histogram{
		writev2.FromIntHistogram(0, epoch, &histogram.Histogram{Count: 3}),
		writev2.FromIntHistogram(0, 1, tsdbutil.GenerateTestHistogram(1)),
		writev2.FromIntHistogram(0, epoch, tsdbutil.GenerateTestHistogram(1)),
	}
	wordy := writev2.Exemplar{LabelsRefs: b.symbols.SymbolizeLabels(labels.FromStrings("a", strings.Repeat("é", 128)), nil)}
	b.add(named("traced"), untyped).Exemplars = append([]writev2.Exemplar{wordy}, trace...)

	for range 2 { // The second time, series are known.
		reply := r.post(b.request())
		require.Equal(t, http.StatusBadRequest, reply.Code)
		require.Equal(t, "2 1 2", confirmed(reply))
		for _, part := range []string{
			"refused 11 points (5 invalid_labels, 1 invalid_point, 1 invalid_histogram, 2 invalid_exemplar, 2 too_old)",
			`{job="nameless"}: the series has no metric name`, "series 4: label reference 999 is outside", "series 5: the list",
			"x{}: metadata reference 999", "latency{}: 0 observations found in buckets", "traced{}: an exemplar's labels",
			"old{}: the time is before",
		} {
			require.Contains(t, reply.Body.String(), part)
		}
		var stored []string
		for _, row := range r.store.Take() {
			stored = append(stored, row.Series)
		}
		require.Equal(t, []string{named("good").String(), named("old").String(), named("latency").String(), named("traced").String()}, stored)
	}
	require.Equal(t, 2, r.store.Syncs())
}

func TestExemplarWithALabelTwiceIsRefused(t *testing.T) {
	r, b := newRig(t, Options{}), newBuilder()
	refs := b.symbols.SymbolizeLabels(labels.FromStrings("trace", "x", "trace", "y"), nil)
	b.add(named("a"), untyped, oneSample).Exemplars = []writev2.Exemplar{{LabelsRefs: refs, Timestamp: epoch}}
	reply := r.post(b.request())
	require.Equal(t, http.StatusBadRequest, reply.Code)
	require.Equal(t, "1 0 0", confirmed(reply))
	require.Contains(t, reply.Body.String(), `the label "trace" twice`)
}

func TestRepeatsAreSyncedAndConfirmed(t *testing.T) {
	r := newRig(t, Options{})
	r.store.Judge = func(pushtest.Row) metric.Reason { return metric.Repeat }
	b := newBuilder()
	b.add(named("a"), untyped, oneSample)
	reply := r.post(b.request())
	require.Equal(t, http.StatusNoContent, reply.Code)
	require.Equal(t, "1 0 0", confirmed(reply))
	require.Equal(t, 1, r.store.Syncs())
}

func TestWhatMayPassIsRetried(t *testing.T) {
	gate := push.NewGate(1<<20, nil)
	r := newRig(t, Options{Gate: gate})
	b := newBuilder()
	b.add(named("a"), untyped, oneSample)
	requireRetry := func(says string) {
		t.Helper()
		reply := r.post(b.request())
		require.Equal(t, http.StatusServiceUnavailable, reply.Code)
		require.Equal(t, "1", reply.Header().Get("Retry-After"))
		require.Equal(t, "0 0 0", confirmed(reply))
		require.Contains(t, reply.Body.String(), says)
	}
	full := fmt.Errorf("%w: disk full", metric.ErrUnavailable)
	r.store.Fail(full, nil)
	requireRetry("disk full")
	r.store.Fail(nil, full)
	requireRetry("disk full")
	r.store.Fail(nil, nil)
	r.store.Take()

	other, err := gate.Admit()
	require.NoError(t, err)
	require.NoError(t, other.Grow(900<<10))
	requireRetry("too many pushes")
	other.Release()
	require.Len(t, r.write(b.request()), 1)
}

func TestLargeRequestsGoInBatches(t *testing.T) {
	const samples = 2*push.BatchRows + 10
	r := newRig(t, Options{})
	b := newBuilder()
	long := b.add(named("long"), counterType)
	for n := range samples {
		long.Samples = append(long.Samples, writev2.Sample{Timestamp: epoch + int64(n), Value: float64(n)})
		long.Exemplars = append(long.Exemplars, writev2.Exemplar{Timestamp: epoch + int64(n)})
	}
	b.add(named("last"), counterType, oneSample)

	for range 2 { // The second time, a ref has expired in the last batch.
		reply := r.post(b.request())
		require.Equal(t, http.StatusNoContent, reply.Code, reply.Body.String())
		require.Equal(t, fmt.Sprint(samples+1, 0, samples), confirmed(reply))
		rows := r.store.Take()
		exemplars := 0
		for n, row := range rows[:len(rows)-1] {
			exemplars += len(row.Exemplars)
			if row.Series != named("long").String() || n < samples && row.Value != float64(n) || n >= samples && row.Kind != metric.NoSample {
				t.Fatalf("row %d is %s %v of kind %d", n, row.Series, row.Value, row.Kind)
			}
		}
		require.Equal(t, samples, exemplars)
		require.Equal(t, named("last").String(), rows[len(rows)-1].Series)
		r.store.Expire(named("last").String())
	}
}
