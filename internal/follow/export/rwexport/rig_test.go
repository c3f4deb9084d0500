package rwexport

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/snappy"
	remoteapi "github.com/prometheus/client_golang/exp/api/remote"
	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
)

const (
	v1 = string(remoteapi.WriteV1MessageType)
	v2 = string(remoteapi.WriteV2MessageType)
)

// configure returns the destination "d". The settings are lines of its entry, and onset its own.
func configure(t testing.TB, url, onset string, settings ...string) []export.Destination {
	text := fmt.Sprintf("onset: {remote_write: {d: {%s}}}\nremote_write:\n- name: d\n  url: %s\n  %s\n", onset, url, strings.Join(settings, "\n  "))
	c, err := config.Load([]byte(text), ".", config.Defaults{}, nil)
	require.NoError(t, err)
	return Destinations(c, "test")
}

// received is a sample as Prometheus's own types decode it.
type received struct {
	series      string
	start, time int64
	value       float64
	histogram   *histogram.FloatHistogram
	metadata    metadata.Metadata
	exemplars   []string
}

func (r received) amount() float64 {
	if r.histogram != nil {
		return r.histogram.Sum
	}
	return r.value
}

func (r received) String() string {
	text := fmt.Sprint(r.value)
	if r.histogram != nil {
		text = r.histogram.String()
	}
	if value.IsStaleNaN(r.amount()) {
		text = strings.Replace(text, "NaN", "stale", 1)
	}
	return strings.TrimSpace(fmt.Sprintf("%s %d..%d %s %s", r.series, r.start, r.time, text, strings.Join(r.exemplars, " ")))
}

func decode(t testing.TB, body []byte, isV2 bool) (all []received) {
	plain, err := snappy.Decode(nil, body)
	assert.NoError(t, err)
	var b labels.ScratchBuilder
	if !isV2 {
		var req prompb.WriteRequest
		assert.NoError(t, req.Unmarshal(plain))
		for _, ts := range req.Timeseries {
			r := received{series: ts.ToLabels(&b, nil).String()}
			for _, s := range ts.Samples {
				r.time, r.value = s.Timestamp, s.Value
			}
			for _, h := range ts.Histograms {
				r.time, r.histogram = h.Timestamp, h.ToFloatHistogram()
			}
			for _, e := range ts.Exemplars {
				r.exemplars = append(r.exemplars, fmt.Sprintf("%s=%g@%d", e.ToExemplar(&b, nil).Labels, e.Value, e.Timestamp))
			}
			all = append(all, r)
		}
		for _, m := range req.Metadata {
			all = append(all, received{series: fmt.Sprintf("# %s %s %s %s", m.MetricFamilyName, m.Type, m.Unit, m.Help)})
		}
		return all
	}
	var req writev2.Request
	assert.NoError(t, req.Unmarshal(plain))
	assert.Empty(t, req.Symbols[0])
	for _, ts := range req.Timeseries {
		ls, err := ts.ToLabels(&b, req.Symbols)
		assert.NoError(t, err)
		assert.Equal(t, 1, len(ts.Samples)+len(ts.Histograms))
		r := received{series: ls.String()}
		r.metadata, err = ts.ToMetadata(req.Symbols)
		assert.NoError(t, err)
		for _, s := range ts.Samples {
			r.start, r.time, r.value = s.StartTimestamp, s.Timestamp, s.Value
		}
		for _, h := range ts.Histograms {
			r.start, r.time, r.histogram = h.StartTimestamp, h.Timestamp, h.ToFloatHistogram()
		}
		for _, e := range ts.Exemplars {
			x, err := e.ToExemplar(&b, req.Symbols)
			assert.NoError(t, err)
			r.exemplars = append(r.exemplars, fmt.Sprintf("%s=%g@%d", x.Labels, x.Value, x.Ts))
		}
		all = append(all, r)
	}
	return all
}

// receiver is Prometheus's handler and storage, with a record of what they were sent.
type receiver struct {
	t       *testing.T
	db      *tsdb.DB
	handler http.Handler

	mu       sync.Mutex
	requests int
	sent     []received
}

func newReceiver(t *testing.T) *receiver {
	options := tsdb.DefaultOptions()
	options.WALSegmentSize, options.StripeSize = -1, 16
	db, err := tsdb.Open(t.TempDir(), nil, nil, options, nil)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	messages := remoteapi.MessageTypes{remoteapi.WriteV1MessageType, remoteapi.WriteV2MessageType}
	return &receiver{t: t, db: db, handler: remote.NewWriteHandler(promslog.NewNopLogger(), nil, db, messages, false, false)}
}

func (r *receiver) serve() string {
	s := httptest.NewServer(r)
	r.t.Cleanup(s.Close)
	return s.URL
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests++
	r.sent = append(r.sent, decode(r.t, body, strings.Contains(req.Header.Get("Content-Type"), v2))...)
	req.Body = io.NopCloser(bytes.NewReader(body))
	r.handler.ServeHTTP(w, req)
}

// stored returns what Prometheus has kept, with a histogram's count as its value, and no stale markers.
func (r *receiver) stored() map[string][]received {
	q, err := r.db.Querier(math.MinInt64, math.MaxInt64)
	require.NoError(r.t, err)
	defer q.Close()
	all := map[string][]received{}
	for set := q.Select(r.t.Context(), false, nil, labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "")); set.Next(); {
		name, it := set.At().Labels().String(), set.At().Iterator(nil)
		for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
			s := received{series: name}
			if kind == chunkenc.ValFloat {
				s.time, s.value = it.At()
			} else {
				s.time, s.histogram = it.AtFloatHistogram(nil)
				s.value = s.histogram.Count
			}
			if !value.IsStaleNaN(s.amount()) {
				all[name] = append(all[name], s)
			}
		}
	}
	return all
}

func (r *receiver) count() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.requests
}
