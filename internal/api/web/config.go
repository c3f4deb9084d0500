package web

import (
	"errors"
	"net/http"

	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/util/httputil"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/redact"
)

// serveConfig replaces the library's route, which shows secrets that are typed into addresses and headers.
func (a API) serveConfig(w http.ResponseWriter, r *http.Request) {
	httputil.SetCORS(w, a.CORSOrigin, r)
	replyYAML(w, withHeadersHidden(a.Config()))
}

// withHeadersHidden returns a copy that names the headers without their values, which are often API keys.
func withHeadersHidden(c promconfig.Config) promconfig.Config {
	shown := c
	shown.RemoteWriteConfigs, shown.RemoteReadConfigs = nil, nil
	for _, original := range c.RemoteWriteConfigs {
		write := *original
		write.Headers = redact.Headers(write.Headers)
		shown.RemoteWriteConfigs = append(shown.RemoteWriteConfigs, &write)
	}
	for _, original := range c.RemoteReadConfigs {
		read := *original
		read.Headers = redact.Headers(read.Headers)
		shown.RemoteReadConfigs = append(shown.RemoteReadConfigs, &read)
	}
	shown.TracingConfig.Headers = redact.Headers(c.TracingConfig.Headers)
	return shown
}

// serveJobConfig does the same for one job.
func (a API) serveJobConfig(w http.ResponseWriter, r *http.Request) {
	httputil.SetCORS(w, a.CORSOrigin, r)
	name := r.FormValue("scrapePool")
	if name == "" {
		replyError(w, http.StatusBadRequest, "bad_data", errors.New("no scrapePool parameter provided"))
		return
	}
	job, err := a.Targets.ScrapePoolConfig(name)
	if err != nil {
		replyError(w, http.StatusBadRequest, "bad_data", err)
		return
	}
	replyYAML(w, job)
}

func replyYAML(w http.ResponseWriter, settings any) {
	text, err := yaml.Marshal(settings)
	if err != nil {
		replyError(w, http.StatusInternalServerError, "internal", err)
		return
	}
	reply(w, map[string]string{"yaml": redact.Config(string(text))})
}
