package web

import (
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/util/httputil"
	v1 "github.com/prometheus/prometheus/web/api/v1"
	"github.com/stretchr/testify/require"
)

func TestRepliesAreZippedOnceAndOnlyOnRequest(t *testing.T) {
	long := strings.Repeat("sample ", 1000)
	for _, c := range []struct{ accepted, text, encoding string }{
		{"gzip", long, "gzip"},
		{"zstd, deflate, GZIP ; q=0.5", long, "gzip"},
		{"", long, ""},
		{"deflate", long, ""},
		{"gzip;q=0", long, ""},
		{"gzip", "short", ""},
	} {
		codec := new(deferringCodec)
		api := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			ticket, _ := codec.Encode(&v1.Response{Status: "success", Data: []string{c.text}})
			w.WriteHeader(http.StatusAccepted)
			_, _ = w.Write(ticket)
		})
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Accept-Encoding", c.accepted)
		codec.streaming(httputil.CompressionHandler{Handler: api}).ServeHTTP(w, r)

		require.Equal(t, http.StatusAccepted, w.Code)
		require.Equal(t, c.encoding, w.Result().Header.Get("Content-Encoding"), c.accepted)
		require.Equal(t, []string{"Accept-Encoding"}, w.Header().Values("Vary"))
		var body io.Reader = w.Body
		if c.encoding != "" {
			var err error
			body, err = gzip.NewReader(body)
			require.NoError(t, err)
		}
		text, err := io.ReadAll(body)
		require.NoError(t, err)
		require.JSONEq(t, `{"status":"success","data":["`+c.text+`"]}`, string(text))
		for range codec.responses.Range {
			t.Error("the codec still holds the response")
		}
	}
}

func TestOtherRepliesPassThroughTheStream(t *testing.T) {
	codec := new(deferringCodec)
	w := send(codec.streaming(http.NotFoundHandler()), http.MethodGet, "/")
	require.Equal(t, http.StatusNotFound, w.Code)
	require.Contains(t, w.Body.String(), "not found")

	empty := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	require.Equal(t, http.StatusNoContent, send(codec.streaming(empty), http.MethodOptions, "/").Code)
}
