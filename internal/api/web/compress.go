package web

import (
	"net/http"

	"github.com/klauspost/compress/gzhttp"
	"github.com/klauspost/compress/gzip"
)

// quickZip cannot fail: its options are constant.
var quickZip, _ = gzhttp.NewWrapper(gzhttp.CompressionLevel(gzip.BestSpeed), gzhttp.EnableZstd(false))

// zippedQuickly takes compression over from Prometheus's API, which sets up a megabyte of tables for each
// reply, at a level that can take longer than the query.
func zippedQuickly(api http.Handler) http.Handler {
	return quickZip(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		plain := *r
		plain.Header = r.Header.Clone()
		plain.Header.Del("Accept-Encoding")
		// The API says again that the reply varies.
		w.Header().Del("Vary")
		api.ServeHTTP(w, &plain)
	}))
}
