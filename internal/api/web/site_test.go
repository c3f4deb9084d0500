package web

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"testing/synctest"

	"github.com/prometheus/client_golang/prometheus"
)

func newTestSite(prefix string) (*Site, *Gate) {
	gate := new(Gate)
	return NewSite(SiteOptions{
		ExternalURL: &url.URL{Path: prefix},
		RoutePrefix: prefix,
		Gate:        gate,
		Gatherer:    prometheus.NewRegistry(),
		Logger:      slog.New(slog.DiscardHandler),
	}), gate
}

func send(h http.Handler, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func TestRoutesThroughStartAndStop(t *testing.T) {
	site, gate := newTestSite("")
	expect := func(stage string, gated int) {
		t.Helper()
		for _, path := range []string{"/", "/-/healthy", "/metrics", "/debug/pprof/"} {
			if got := send(site, http.MethodGet, path).Code; got != http.StatusOK {
				t.Errorf("%s, %s: status %d", stage, path, got)
			}
		}
		ready, write := send(site, http.MethodHead, "/-/ready").Code, send(site, http.MethodPost, "/api/v1/write").Code
		if ready != gated || write != gated {
			t.Errorf("%s: ready is %d and write is %d, want %d", stage, ready, write, gated)
		}
	}
	expect("starting", http.StatusServiceUnavailable)
	site.Handle("POST /api/v1/write", plainText("taken"))
	gate.Open()
	expect("ready", http.StatusOK)
	gate.Close()
	expect("stopping", http.StatusServiceUnavailable)
}

func TestPrefix(t *testing.T) {
	site, gate := newTestSite("/a/b")
	gate.Open()
	for path, want := range map[string]struct {
		status   int
		location string
	}{
		"/a/b/-/ready":     {http.StatusOK, ""},
		"/-/ready":         {http.StatusNotFound, ""},
		"/a/bc/-/ready":    {http.StatusNotFound, ""},
		"/":                {http.StatusFound, "/a/b/"},
		"/a/b":             {http.StatusFound, "/a/b/"},
		"/a/b/debug/pprof": {http.StatusFound, "/a/b/debug/pprof/"},
		"/a/b//-/ready":    {http.StatusTemporaryRedirect, "/a/b/-/ready"},
	} {
		if w := send(site, http.MethodGet, path); w.Code != want.status || w.Header().Get("Location") != want.location {
			t.Errorf("%s: status %d to %q, want %v", path, w.Code, w.Header().Get("Location"), want)
		}
	}
}

func TestGateWaitsForRequestsInside(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var gate Gate
		gate.Open()
		finish := make(chan struct{})
		go send(gate.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-finish })), http.MethodGet, "/")
		synctest.Wait()

		gate.Close()
		empty := false
		go func() {
			gate.Wait()
			empty = true
		}()
		synctest.Wait()
		if empty {
			t.Error("Wait returned while a request was inside")
		}
		close(finish)
		synctest.Wait()
		if !empty {
			t.Error("Wait did not return")
		}
	})
}
