package web

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/prometheus/util/httputil"

	"github.com/onset-metrics/onset/internal/api/ui"
)

// SiteOptions configures a Site.
type SiteOptions struct {
	// ExternalURL is where users reach the site. Links and redirects are built on its path.
	ExternalURL *url.URL
	// RoutePrefix is what requests' paths begin with: empty, or like "/onset".
	RoutePrefix string
	PageTitle   string

	// EnableLifecycle lets requests call Reload and Quit.
	EnableLifecycle bool
	Reload          func(context.Context) error
	Quit            func()

	Gate *Gate
	// Refusals are, by pattern, those of routes whose protocol has its own form for an error.
	Refusals map[string]Refusal

	Gatherer   prometheus.Gatherer
	Registerer prometheus.Registerer
	Logger     *slog.Logger
}

// Site routes the requests of the web port.
type Site struct {
	opts    SiteOptions
	metrics *requestMetrics
	root    *http.ServeMux // sees whole paths; the other two see them without the route prefix
	always  *http.ServeMux
	gated   *http.ServeMux
}

// NewSite returns a site with the routes that need no store.
func NewSite(o SiteOptions) *Site {
	s := &Site{
		opts:    o,
		metrics: newRequestMetrics(o.Registerer, o.Gate),
		root:    http.NewServeMux(),
		always:  http.NewServeMux(),
		gated:   http.NewServeMux(),
	}
	s.root.HandleFunc("/", s.servePrefixed)
	// A route that is not mounted yet must answer 503: a sender drops its data on a 404.
	s.always.Handle("/", o.Gate.Guard(s.gated))
	for pattern, refuse := range o.Refusals {
		s.always.Handle(pattern, o.Gate.guard(s.gated, refuse))
	}

	ui.Mount(o.PageTitle, s.handleAlways)
	s.handleAlways("GET /metrics", promhttp.HandlerFor(o.Gatherer, promhttp.HandlerOpts{
		ErrorLog:                            slog.NewLogLogger(o.Logger.Handler(), slog.LevelError),
		ErrorHandling:                       promhttp.ContinueOnError,
		EnableOpenMetrics:                   true,
		EnableOpenMetricsTextCreatedSamples: true,
	}))
	s.mountLifecycle()
	s.mountProfiles()
	return s
}

// ServeHTTP implements http.Handler.
func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.root.ServeHTTP(w, r) }

// Handle adds a route behind the gate. The pattern is an http.ServeMux's, without the route prefix.
func (s *Site) Handle(pattern string, h http.Handler) {
	s.gated.Handle(pattern, s.metrics.measure(pathOf(pattern), h))
}

func (s *Site) handleAlways(pattern string, h http.Handler) {
	s.always.Handle(pattern, s.metrics.measure(pathOf(pattern), h))
}

func pathOf(pattern string) string {
	return strings.TrimSuffix(pattern[strings.IndexByte(pattern, '/'):], "{$}")
}

func (s *Site) servePrefixed(w http.ResponseWriter, r *http.Request) {
	prefix := s.opts.RoutePrefix
	switch {
	case strings.HasPrefix(r.URL.Path, prefix+"/"):
		// The query log records the path from the context.
		r = r.WithContext(httputil.ContextWithPath(r.Context(), r.URL.Path))
		http.StripPrefix(prefix, s.always).ServeHTTP(w, r)
	case r.URL.Path == "/" || r.URL.Path == prefix:
		http.Redirect(w, r, prefix+"/", http.StatusFound)
	default:
		http.Error(w, "Not found. Every route of this server begins with "+prefix+"/.", http.StatusNotFound)
	}
}

// Disabled answers for a route that is off, and names the flag that turns it on.
func Disabled(status int, what, flag string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, what+" is not enabled. Start Onset with "+flag+".", status)
	})
}
