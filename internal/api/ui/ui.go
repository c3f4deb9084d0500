package ui

import (
	"bytes"
	"crypto/rand"
	"embed"
	"fmt"
	"hash/crc32"
	"html/template"
	"net/http"
	"time"

	"github.com/klauspost/compress/gzhttp"
)

// pages is the list in ui/src/app.tsx. Each is one step below the root, which lets the UI use only
// relative addresses, and so work behind any prefix or proxy.
var pages = []string{
	"{$}", "query", "graph", "explain", "sources", "targets", "service-discovery", "rules", "alerts",
	"exports", "status", "tsdb-status", "config", "flags",
}

// policy lets a page load only the server's own files, and turn no string into markup or code.
// The nonce is for the style sheet that the editor makes.
const policy = "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-%s'; img-src 'self' data:; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"

var (
	//go:embed dist
	dist embed.FS
	//go:embed page.html
	pageSource string
	page       = template.Must(template.New("page").Parse(pageSource))
)

// Mount gives the UI's routes to handle, as patterns of an http.ServeMux.
func Mount(title string, handle func(pattern string, h http.Handler)) {
	for _, name := range pages {
		handle("GET /"+name, servePage(title))
	}
	handle("GET /assets/{name}", gzhttp.GzipHandler(http.HandlerFunc(serveAsset)))
}

func servePage(title string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		nonce := rand.Text()
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Content-Security-Policy", fmt.Sprintf(policy, nonce))
		w.Header().Set("Cache-Control", "no-store")
		// A page's address holds a query, which is no business of a target that it links to.
		w.Header().Set("Referrer-Policy", "same-origin")
		// Only the write can fail, and then the client has gone.
		_ = page.Execute(w, struct{ Title, Nonce string }{title, nonce})
	}
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	content, err := dist.ReadFile("dist/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	// A browser asks each time whether its copy is current, so that an upgrade shows at once.
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`W/"%08x"`, crc32.ChecksumIEEE(content)))
	w.Header().Set("X-Content-Type-Options", "nosniff")
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}
