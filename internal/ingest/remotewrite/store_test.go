package remotewrite

import (
	"net/http"
	"testing"
	"time"

	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store"
)

func TestExemplarThatTheStoreDropsIsNotConfirmed(t *testing.T) {
	db, err := store.Open(store.Options{Dir: t.TempDir()})
	require.NoError(t, err)
	defer db.Close()
	r, b, now := newRig(t, Options{Store: db}), newBuilder(), time.Now()
	b.add(named("a"), untyped, writev2.Sample{Timestamp: now.UnixMilli()}).Exemplars = []writev2.Exemplar{
		{Timestamp: now.UnixMilli()}, {Timestamp: now.Add(time.Hour).UnixMilli()},
	}
	for range 2 { // The second time, both are repeats.
		reply := r.post(b.request())
		require.Equal(t, http.StatusBadRequest, reply.Code)
		require.Equal(t, "1 0 1", confirmed(reply))
		require.Contains(t, reply.Body.String(), "a{}: an exemplar is too old, too far")
	}
}
