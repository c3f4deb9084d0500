package web

import (
	"io"
	"net/http"
	"net/http/pprof"
)

func (s *Site) mountLifecycle() {
	s.handleAlways("GET /-/healthy", plainText("Onset is Healthy.\n"))
	s.Handle("GET /-/ready", plainText("Onset is Ready.\n"))

	var reload, quit http.Handler = http.HandlerFunc(s.serveReload), http.HandlerFunc(s.serveQuit)
	if !s.opts.EnableLifecycle {
		reload = Disabled(http.StatusForbidden, "Lifecycle API", "--web.enable-lifecycle")
		quit = reload
	}
	for _, method := range []string{http.MethodPost, http.MethodPut} {
		s.Handle(method+" /-/reload", reload)
		s.Handle(method+" /-/quit", quit)
	}
}

func (s *Site) serveReload(w http.ResponseWriter, r *http.Request) {
	if err := s.opts.Reload(r.Context()); err != nil {
		http.Error(w, "failed to reload config: "+err.Error(), http.StatusInternalServerError)
	}
}

func (s *Site) serveQuit(w http.ResponseWriter, r *http.Request) {
	s.opts.Quit()
	plainText("Onset is stopping.\n").ServeHTTP(w, r)
}

// mountProfiles leaves out pprof's cmdline page, since a flag's URL can hold a password.
func (s *Site) mountProfiles() {
	s.handleAlways("/debug/pprof", http.RedirectHandler(s.opts.ExternalURL.Path+"/debug/pprof/", http.StatusFound))
	s.handleAlways("/debug/pprof/", http.HandlerFunc(pprof.Index))
	s.handleAlways("/debug/pprof/profile", http.HandlerFunc(pprof.Profile))
	s.handleAlways("/debug/pprof/symbol", http.HandlerFunc(pprof.Symbol))
	s.handleAlways("/debug/pprof/trace", http.HandlerFunc(pprof.Trace))
}

func plainText(text string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, text)
	})
}
