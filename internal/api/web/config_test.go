package web

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"

	promconfig "github.com/prometheus/prometheus/config"
)

type oneJob struct {
	Targets
	job *promconfig.ScrapeConfig
}

func (o oneJob) ScrapePoolConfig(string) (*promconfig.ScrapeConfig, error) { return o.job, nil }

func TestShownConfigHasNoSecrets(t *testing.T) {
	c, err := promconfig.Load(`
global: {external_labels: {image: "app:1@sha256"}}
scrape_configs:
- job_name: a
  static_configs: [{targets: ["u:hunter2@db:1", "postgres://u:hunter2@db/x", "[::1]:9100"]}]
  relabel_configs: [{target_label: __address__, replacement: "exporter:9187"}]
remote_write: [{url: "http://u:hunter2@far/write?db=a&p=hunter2"}]
`, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	api := API{Config: func() promconfig.Config { return *c }, Targets: oneJob{job: c.ScrapeConfigs[0]}}
	job := send(http.HandlerFunc(api.serveJobConfig), http.MethodGet, "/?scrapePool=a").Body.String()
	if strings.Contains(job, "hunter2") || !strings.Contains(job, "u:xxxxx@db:1") {
		t.Errorf("the job is shown as %s", job)
	}
	shown := send(http.HandlerFunc(api.serveConfig), http.MethodGet, "/").Body.String()
	if strings.Contains(shown, "hunter2") {
		t.Errorf("leaked: %s", shown)
	}
	for _, kept := range []string{"app:1@sha256", "u:xxxxx@db:1", "postgres://u:xxxxx@db/x", "[::1]:9100", "far/write?db=xxxxx"} {
		if !strings.Contains(shown, kept) {
			t.Errorf("%s is missing from %s", kept, shown)
		}
	}
}

func TestShownConfigNamesHeadersWithoutTheirValues(t *testing.T) {
	c, err := promconfig.Load(`
remote_write: [{url: "http://far/write", headers: {Api-Key: hunter2}}, {url: "http://near/write"}]
remote_read: [{url: "http://far/read", headers: {X-Token: "two lines\nof hunter2"}}]
tracing: {endpoint: "far:4317", headers: {x-team: hunter2}}
`, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	api := API{Config: func() promconfig.Config { return *c }}
	shown := send(http.HandlerFunc(api.serveConfig), http.MethodGet, "/").Body.String()
	if strings.Contains(shown, "hunter2") || strings.Count(shown, " headers:") != 3 {
		t.Errorf("shown as %s", shown)
	}
	for _, name := range []string{"Api-Key", "X-Token", "x-team"} {
		if !strings.Contains(shown, name) {
			t.Errorf("%s is missing from %s", name, shown)
		}
	}
	inForce := c.RemoteWriteConfigs[0].Headers["Api-Key"] + c.RemoteReadConfigs[0].Headers["X-Token"] + c.TracingConfig.Headers["x-team"]
	if strings.Count(inForce, "hunter2") != 3 {
		t.Errorf("the headers in force became %q", inForce)
	}
}
