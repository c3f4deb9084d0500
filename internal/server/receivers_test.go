package server

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/api/web"
)

func TestOTLPIsRefusedWithAStatusUntilReady(t *testing.T) {
	gate := new(web.Gate)
	site := web.NewSite(web.SiteOptions{
		ExternalURL: new(url.URL), Gate: gate, Refusals: otlpRoutes,
		Gatherer: prometheus.NewRegistry(), Logger: slog.New(slog.DiscardHandler),
	})
	post := func(contentType string) *httptest.ResponseRecorder {
		request, reply := httptest.NewRequest(http.MethodPost, "/v1/metrics", nil), httptest.NewRecorder()
		request.Header.Set("Content-Type", contentType)
		site.ServeHTTP(reply, request)
		return reply
	}
	for contentType, unmarshal := range map[string]func([]byte, proto.Message) error{
		"application/x-protobuf": proto.Unmarshal, "application/json": protojson.Unmarshal,
	} {
		reply, s := post(contentType), new(status.Status)
		require.Equal(t, http.StatusServiceUnavailable, reply.Code)
		require.Equal(t, contentType, reply.Header().Get("Content-Type"))
		require.NoError(t, unmarshal(reply.Body.Bytes(), s))
		require.Contains(t, s.Message, "Onset is starting")
	}

	site.Handle("POST /v1/metrics", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	gate.Open()
	require.Equal(t, http.StatusOK, post("application/json").Code)
}
