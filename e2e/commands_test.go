package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func TestCheckConfigAndRules(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config, rules := filepath.Join(dir, "onset.yml"), filepath.Join(dir, "rules.yml")
	writeFile(t, config, "rule_files: [rules.yml]\nscrape_configs:\n- job_name: a\n  scrape_interval: x\n  dns_sd_configs: [{names: [a], type: Z}]\n")
	writeFile(t, rules, "groups:\n- name: a\n  rules:\n  - record: b\n    expr: limitk(1, c)\n")
	runCommand(t, "", []string{"check", "config", config}, 1, config+":4: error:", config+":5: error:", rules+":5: error:", "3 errors")
	runCommand(t, "\ufeffglobal:\r\n  scrape_interval: 1s", []string{"check", "config", "-"}, 0, "standard input is valid")
	runCommand(t, "rule_files: [gone.yml]", []string{"check", "config", "--syntax-only", "-"}, 0, "were not read")
	runCommand(t, "", []string{"check", "web-config", rules}, 1, rules+":1: error:")
	runCommand(t, "", []string{"check", "config", dir}, 2, "is a folder")

	runCommand(t, "", []string{"check", "rules", "--enable-feature=promql-experimental-functions", rules}, 0, "1 rule")
	runCommand(t, "groups: []", []string{"check", "rules", rules, "-"}, 1, "is experimental", "standard input is valid")
	runCommand(t, "", []string{"check", "rules", "missing.yml", rules}, 2, "no such file", "is experimental")
}

func TestCheckAndConvertAGoProgram(t *testing.T) {
	t.Parallel()
	registry, orders := prometheus.NewRegistry(), prometheus.NewCounter(prometheus.CounterOpts{Name: "orders_total", Help: "Orders."})
	registry.MustRegister(orders)
	orders.Add(3)
	target := httptest.NewServer(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	defer target.Close()

	runCommand(t, "", []string{"check", "metrics", target.URL}, 0, "Prometheus protobuf", "with a start: 1 of 1")
	runCommand(t, "", []string{"check", "metrics", "--format=text", target.URL}, 0, "orders_total (1 of 1)")
	runCommand(t, "", []string{"check", "metrics", "--format=openmetrics", target.URL}, 1, "answered with Prometheus text")
	runCommand(t, "", []string{"check", "metrics", target.Listener.Addr().String()}, 2, "must begin with http://")
	runCommand(t, "a 1\n\n# EOF\n", []string{"check", "metrics", "--format=openmetrics", "-"}, 1, "standard input:2: error:")

	page := runCommand(t, "", []string{"convert", "--to=otlp-json", target.URL}, 0, "startTimeUnixNano")
	for _, format := range []string{"openmetrics", "protobuf", "text", "openmetrics2"} {
		page = runCommand(t, page, []string{"convert", "--to=" + format, "-"}, 0)
		runCommand(t, page, []string{"check", "metrics", "--format=" + format, "-"}, 0, "with a start: 1 of 1")
	}
	runCommand(t, "a 1\nb{ 2\n", []string{"convert", "--to=text", "-"}, 1, "line 2")
}

func TestQueryAndExplainCommands(t *testing.T) {
	t.Parallel()
	page := fmt.Sprintf("# TYPE faults_total counter\nfaults_total{note=\"\x1b[2J\"} 7 st@%d\nlevel 1\n# EOF\n", time.Now().Unix())
	o := startOnset(t, scraping("app", serveTarget(t, openMetrics2, func() string { return page })))
	o.awaitReply("/api/v1/query?query=count_over_time(level[1m])>1", "app")
	ask := func(input string, code int, args []string, texts ...string) string {
		t.Helper()
		output := runCommand(t, input, append(args, "--url="+o.url("")), code, texts...)
		if strings.Contains(output, "\x1b") {
			t.Fatalf("%q printed an escape: %q", args, output)
		}
		return output
	}
	ask("", 0, []string{"query", "increase(faults_total[5m])"}, `note="\x1b[2J"}  7`)
	ask("vector(\r\n2)\r\n", 0, []string{"query", "--start=60", "--end=120", "--step=1m", "-"}, "1970-01-01T00:02:00.000Z  2")
	ask("", 0, []string{"query", "quantile(2, level)"}, "warning: quantile value")
	ask("", 0, []string{"query", "absent_metric"}, "The result is empty.")
	ask("", 1, []string{"query", "sum(a) by"}, "1:10: parse error", "  sum(a) by\n           ^\n")
	ask("", 2, []string{"query", "--step=1m", "up"}, "--start")

	ask("", 0, []string{"explain", "faults_total"}, "increase              7\n", "start-blind increase  0\n", "birth")
	var explanation struct{ Series struct{ Total string } }
	must(t, json.Unmarshal([]byte(ask("", 0, []string{"explain", "--json", "faults_total"})), &explanation))
	if explanation.Series.Total != "7" {
		t.Errorf("got %+v", explanation)
	}
	ask("", 1, []string{"explain", "absent_metric"}, "no series matches")
	runCommand(t, "", []string{"query", "--url=" + o.url("/elsewhere"), "up"}, 2, "404", "route prefix")
	o.stop()
	ask("", 2, []string{"query", "up"}, "no answer from")
}

func TestQueryThroughTLSWithAPassword(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "sesame" || r.URL.Path != "/prefix/api/v1/query" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		fmt.Fprint(w, `{"status":"success","data":{"resultType":"scalar","result":[1,"42"]}}`)
	}))
	defer server.Close()
	dir := t.TempDir()
	args := []string{"query", "--url=" + server.URL + "/prefix/", "--http.config.file=" + filepath.Join(dir, "http.yml"), "42"}
	const trust = "tls_config: {insecure_skip_verify: true}\n"
	writeFile(t, filepath.Join(dir, "http.yml"), trust)
	runCommand(t, "", args, 2, "401")
	writeFile(t, filepath.Join(dir, "password"), "sesame\n")
	writeFile(t, filepath.Join(dir, "http.yml"), trust+"basic_auth: {username: a, password_file: password}\n")
	runCommand(t, "", args, 0, "42\n")
}
