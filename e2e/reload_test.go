package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestReload(t *testing.T) {
	t.Parallel()
	target := servePage(t, readyPage)
	o := startOnset(t, scraping("first", target), "--web.enable-lifecycle")
	o.awaitScrapes("first", 1)

	o.reconfigure(scraping("second", target))
	o.signal(syscall.SIGHUP)
	o.awaitScrapes("second", 1)
	o.await(`absent(up{job="first"})`, 1)

	for bad, says := range map[string]string{
		scraping("third", target, "honour_labels: true"):                             "line 5",
		scraping("third", target, "scrape_failure_log_file: absent/log"):             "absent/log",
		strings.Replace(scraping("third", target), "{", "{query_log_file: a/b, ", 1): "query_log_file",
	} {
		o.reconfigure(bad + "storage: {tsdb: {retention: {time: 1h}}}\n")
		o.expect(http.MethodPost, "/-/reload", http.StatusInternalServerError, says)
		o.get("/metrics", "onset_config_last_reload_successful 0")
		o.get("/api/v1/status/runtimeinfo", `"reloadConfigSuccess":false`, `"storageRetention":"15d"`)
		o.get("/api/v1/notifications", "reload has failed")
		o.get("/api/v1/status/config", "job_name: second")
		o.awaitScrapes("second", 1)
	}

	o.reconfigure(scraping("third", target))
	o.expect(http.MethodPut, "/-/reload", http.StatusOK)
	o.get("/metrics", "onset_config_last_reload_successful 1")
	o.awaitScrapes("third", 1)
	o.expect(http.MethodGet, "/-/reload", http.StatusMethodNotAllowed)
}

func TestLifecycleIsOffByDefault(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "")
	o.expect(http.MethodPost, "/-/reload", http.StatusForbidden, "--web.enable-lifecycle")
	o.expect(http.MethodPost, "/-/quit", http.StatusForbidden, "--web.enable-lifecycle")
	o.get("/-/healthy", "Healthy")
	o.get("/-/ready", "Ready")
}

func TestAutoReloadFollowsIncludedFiles(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "scrape_config_files: ['jobs-*.yml']\n", "--config.auto-reload", "--config.auto-reload-interval=1s")
	jobs := filepath.Join(o.dir, "jobs-a.yml")
	writeFile(t, jobs, "scrape_configs: [{job_name: added}]\n")
	o.awaitReply("/api/v1/scrape_pools", `["added"]`)

	writeFile(t, jobs, "scrape_configs: [")
	o.awaitReply("/metrics", "onset_config_last_reload_successful 0")
	writeFile(t, jobs, "scrape_configs: [{job_name: added}]\n")
	o.awaitReply("/metrics", "onset_config_last_reload_successful 1")
}

func TestReloadedSettings(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "", append([]string{"--web.enable-lifecycle", "--storage.tsdb.retention.size=1GB"}, receiverFlags...)...)
	o.get("/api/v1/status/runtimeinfo", `"storageRetention":"1GiB"`)
	must(t, o.push("rw2", "one", recentPoint(1)))

	queryLog := filepath.Join(o.dir, "queries.log")
	o.reconfigure(`
global: {query_log_file: ` + queryLog + `, evaluation_interval: 10s}
runtime: {gogc: 42, log_level: error}
storage: {tsdb: {retention: {time: 30d}}}
onset: {max_series: 1}
`)
	o.expect(http.MethodPost, "/-/reload", http.StatusOK)
	o.get("/api/v1/status/runtimeinfo", `"storageRetention":"30d"`, `"GOGC":"42"`)
	o.get("/metrics", "go_gc_gogc_percent 42")
	o.check(`count_over_time(vector(1)[1m:])`, 6)
	if logged, err := os.ReadFile(queryLog); err != nil || !strings.Contains(string(logged), "vector(1)[1m:]") {
		t.Errorf("the query is not in the query log: %q, %v", logged, err)
	}
	if o.push("rw2", "two", recentPoint(1)) == nil {
		t.Error("a series above max_series was taken")
	}

	o.reconfigure("")
	o.expect(http.MethodPost, "/-/reload", http.StatusOK)
	o.get("/api/v1/status/runtimeinfo", `"storageRetention":"1GiB"`)
	must(t, o.push("rw2", "two", recentPoint(1)))
	o.stop()
	if n := strings.Count(o.log(), "Reloaded the configuration"); n != 1 {
		t.Errorf("%d reloads were logged; want only the one that brought the level back to info", n)
	}
}
