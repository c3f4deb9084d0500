package remotewrite

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
)

func TestOverloadedSenderCanFinishWriting(t *testing.T) {
	gate := push.NewGate(1, nil)
	ticket, err := gate.Admit()
	require.NoError(t, err)
	defer ticket.Release()
	handler, err := NewHandler(Options{Store: &pushtest.Store{}, Gate: gate})
	require.NoError(t, err)
	body, reply := bytes.NewReader(make([]byte, 1<<20)), httptest.NewRecorder()
	request := httptest.NewRequest(http.MethodPost, "/", body)
	request.Header.Set("Content-Type", mediaType)
	handler.ServeHTTP(reply, request)
	require.Equal(t, http.StatusServiceUnavailable, reply.Code)
	require.Zero(t, body.Len(), "a body that is left unread resets the connection")
}
