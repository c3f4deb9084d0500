package otlp

import (
	"bytes"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// discard is a store that keeps nothing, but measures the labels that it is given.
type discard struct{ labelBytes, mostAtOnce int }

func (d *discard) Append(b *metric.Batch) error {
	size := 0
	for _, s := range b.Series {
		b.Refs[s.Row] = 1
		size += int(s.Labels.ByteSize())
	}
	d.labelBytes, d.mostAtOnce = d.labelBytes+size, max(d.mostAtOnce, size)
	return nil
}

func (*discard) Sync() error { return nil }

func newDiscarding() (*Receiver, *discard) {
	store := new(discard)
	return New(Options{Store: store, Gate: push.NewGate(push.DefaultGateBytes, nil)}), store
}

func TestEmptyMessagesTakeNoMemory(t *testing.T) {
	const count = 2 << 20
	empties := func(id byte) []byte { return bytes.Repeat([]byte{id<<3 | 2, 0}, count) }
	inScope := func(b []byte) []byte {
		return protobuf.AppendField(nil, otlpmap.ItemsField, protobuf.AppendField(nil, otlpmap.ChildrenField, b))
	}
	inMetric := func(b []byte) []byte {
		return inScope(protobuf.AppendField(nil, otlpmap.ChildrenField, protobuf.AppendField(nil, otlpmap.GaugeKind, b)))
	}
	for name, body := range map[string][]byte{
		"resources":  empties(otlpmap.ItemsField),
		"metrics":    inScope(empties(otlpmap.ChildrenField)),
		"points":     inMetric(empties(otlpmap.ItemsField)),
		"attributes": inMetric(protobuf.AppendField(nil, otlpmap.ItemsField, empties(7))),
		"exemplars":  inMetric(protobuf.AppendField(nil, otlpmap.ItemsField, empties(5))),
	} {
		receiver, _ := newDiscarding()
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		require.Equal(t, http.StatusOK, post(receiver, body, protobufType, "").Code)
		runtime.ReadMemStats(&after)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(10*len(body)), name)
	}
}

func TestHugeResourceTimesManyPointsIsBounded(t *testing.T) {
	receiver, store := newDiscarding()
	request := newRequest(strings.Repeat("x", 200<<10))
	wide := request.histogram("wait", delta, 0, time.Second, [3]uint64{})
	for i := range 1000 {
		wide.ExplicitBounds().Append(float64(3 + i))
		wide.BucketCounts().Append(0)
	}
	for i := range 20_000 {
		request.counter("events", delta, 0, time.Second, 1).Attributes().PutInt("n", int64(i))
	}
	partial := send(t, receiver, request.Metrics)
	require.Contains(t, partial.ErrorMessage(), errPointExpands.Error())
	require.Contains(t, partial.ErrorMessage(), errRequestExpands.Error())
	require.Less(t, len(partial.ErrorMessage()), 4<<10)
	require.Less(t, store.labelBytes, baseBudget*5/4)
	require.Less(t, store.mostAtOnce, 2*batchBytes)
}

func fuzzRequests(f *testing.F, contentType string, marshaler pmetric.Marshaler) {
	for seed := range uint64(8) {
		body, err := marshaler.MarshalMetrics(newGenerator(seed).request())
		require.NoError(f, err)
		f.Add(body, uint8(seed))
	}
	receiver, store := newRecorded(Options{})
	f.Fuzz(func(t *testing.T, body []byte, settings uint8) {
		require.NoError(t, receiver.ApplyConfig(newGenerator(uint64(settings%8)).config()))
		store.expire()
		code, rows := post(receiver, body, contentType, "").Code, store.take()
		if code != http.StatusOK {
			require.Equal(t, http.StatusBadRequest, code)
			require.Empty(t, rows)
		}
		for _, row := range rows {
			var pairs []labels.Label
			row.labels.Range(func(l labels.Label) { pairs = append(pairs, l) })
			checked, err := push.BuildLabels(new(labels.ScratchBuilder), pairs)
			require.NoError(t, err)
			require.True(t, labels.Equal(checked, row.labels))
			if !row.histogram.IsZero() {
				require.NoError(t, row.histogram.Validate())
			}
			if row.described {
				_, err := otlpmap.Restore(row.labels, &row.metadata)
				require.NoError(t, err)
			}
		}
	})
}

func FuzzProtobuf(f *testing.F) { fuzzRequests(f, protobufType, new(pmetric.ProtoMarshaler)) }

func FuzzJSON(f *testing.F) { fuzzRequests(f, jsonType, new(pmetric.JSONMarshaler)) }
