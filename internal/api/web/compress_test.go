package web

import (
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/util/httputil"
	"github.com/stretchr/testify/require"
)

func TestRepliesAreZippedOnceAndOnlyOnRequest(t *testing.T) {
	long := strings.Repeat("sample ", 1000)
	for _, c := range []struct{ accepted, text, encoding string }{
		{"gzip", long, "gzip"},
		{"zstd, deflate, gzip", long, "gzip"},
		{"", long, ""},
		{"gzip;q=0", long, ""},
		{"gzip", "short", ""},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Accept-Encoding", c.accepted)
		zippedQuickly(httputil.CompressionHandler{Handler: plainText(c.text)}).ServeHTTP(w, r)

		require.Equal(t, c.encoding, w.Header().Get("Content-Encoding"), c.accepted)
		require.Equal(t, []string{"Accept-Encoding"}, w.Header().Values("Vary"))
		var body io.Reader = w.Body
		if c.encoding != "" {
			var err error
			body, err = gzip.NewReader(body)
			require.NoError(t, err)
		}
		text, err := io.ReadAll(body)
		require.NoError(t, err)
		require.Equal(t, strings.TrimSpace(c.text), strings.TrimSpace(string(text)))
	}
}
