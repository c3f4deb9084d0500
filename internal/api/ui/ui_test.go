package ui

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func get(path string, headers ...string) *httptest.ResponseRecorder {
	mux := http.NewServeMux()
	Mount("<Shop>", mux.Handle)
	r := httptest.NewRequest(http.MethodGet, path, nil)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	w := httptest.NewRecorder()
	mux.ServeHTTP(w, r)
	return w
}

func TestEveryPageOfTheAppIsServed(t *testing.T) {
	source, err := os.ReadFile("../../../ui/src/app.tsx")
	if err != nil {
		t.Skip("the sources are a module of their own, and absent from a download of this one")
	}
	served := 0
	for _, list := range regexp.MustCompile(`paths: \[(.*?)\]`).FindAllStringSubmatch(string(source), -1) {
		for name := range strings.SplitSeq(list[1], ",") {
			served++
			if w := get("/" + strings.Trim(name, ` "`)); !strings.Contains(w.Body.String(), "<title>&lt;Shop&gt;</title>") {
				t.Errorf("%s: status %d: %s", name, w.Code, w.Body)
			}
		}
	}
	if served != len(pages) {
		t.Errorf("the app has %d pages, and the server %d", served, len(pages))
	}
}

func TestEachPageHasANonceOfItsOwn(t *testing.T) {
	nonceOf := func(w *httptest.ResponseRecorder) string {
		nonce := regexp.MustCompile(`nonce="(\w+)"`).FindStringSubmatch(w.Body.String())[1]
		if got := w.Header().Get("Content-Security-Policy"); !strings.Contains(got, "'nonce-"+nonce+"'") || strings.Contains(got, "unsafe") {
			t.Errorf("the nonce is %s and the policy %q", nonce, got)
		}
		return nonce
	}
	if first, second := nonceOf(get("/")), nonceOf(get("/")); first == second {
		t.Errorf("both pages have the nonce %s", first)
	}
}

func TestAssets(t *testing.T) {
	w := get("/assets/app.js", "Accept-Encoding", "gzip")
	if h := w.Header(); h.Get("Content-Encoding") != "gzip" || !strings.Contains(h.Get("Content-Type"), "javascript") {
		t.Errorf("status %d, headers %v", w.Code, h)
	}
	for path, want := range map[string]int{
		"/assets/app.js": http.StatusNotModified, "/assets/app.css": http.StatusOK, "/assets/licenses.txt": http.StatusOK,
		"/assets/other.js": http.StatusNotFound, "/assets/": http.StatusNotFound, "/other": http.StatusNotFound,
	} {
		if got := get(path, "If-None-Match", w.Header().Get("ETag")).Code; got != want {
			t.Errorf("%s: status %d, want %d", path, got, want)
		}
	}
}
