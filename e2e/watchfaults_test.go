package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"
	"time"
)

// troubled has every part that the alerts watch. Its remote-write destination, its Alertmanager and
// its discovery service are one stub.
const troubled = `
global: {scrape_interval: 1s, evaluation_interval: 500ms}
scrape_configs:
- job_name: shop
  sample_limit: 3
  static_configs: [{targets: ['%[1]s']}]
  file_sd_configs: [{files: [targets.json]}]
  http_sd_configs: [{url: 'http://%[2]s/targets', refresh_interval: 1s}]
rule_files: [rules.yml]
remote_write:
- {name: central, url: 'http://%[2]s/write', queue_config: {batch_send_deadline: 50ms, max_backoff: 100ms}}
onset:
  views: {all: {match: events_total, output: all_events_total, interval: 1s, keep: []}}
  %[3]s
`

const troubledRules = `groups:
- name: shop
  rules:
  - {alert: Always, expr: vector(1)}
  - {record: clash, expr: '{__name__=~"left|right"} + 1'}
`

// slowFaults stands in for the faults that take many minutes or gigabytes to bring about.
const slowFaults = `onset_ready 0
onset_store_flush_failures_total %[1]d
onset_store_merge_failures_total %[1]d
onset_push_overloaded_total %[1]d
onset_store_samples_refused_total{source="otlp",reason="memory_limit"} %[1]d
onset_memory_used_bytes 6e8
onset_memory_limit_bytes 1e9
onset_prometheus_rule_group_iterations_missed_total{rule_group="shop"} %[1]d
onset_export_lag_seconds{destination="central"} 900
onset_export_lag_bytes{destination="central"} 6e9
onset_view_lag_seconds{view="all"} 400
`

// refuseWrites fails the server's writes as a full disk does, and returns what ends that.
func (o *onset) refuseWrites() (restore func()) {
	limit := func(bytes string) {
		must(o.t, exec.Command("prlimit", "--pid", strconv.Itoa(o.cmd.Process.Pid), "--fsize="+bytes+":").Run())
	}
	limit("0")
	return func() { limit("unlimited") }
}

// damageNewest changes the first place that holds the text in the last file of a data subfolder.
func (o *onset) damageNewest(folder, text string) {
	files, err := filepath.Glob(filepath.Join(o.dataDir, folder, "*"))
	must(o.t, err)
	path := files[len(files)-1]
	data, err := os.ReadFile(path)
	must(o.t, err)
	data[max(20, bytes.Index(data, []byte(text)))] ^= 1
	must(o.t, os.WriteFile(path, data, 0o600))
}

func TestOwnAlertsAndDashboard(t *testing.T) {
	t.Parallel()
	need(t, "prlimit", "--version")
	began := time.Now()
	var page atomic.Value
	page.Store("open 1\n")
	shop := serveTarget(t, classicText, func() string { return page.Load().(string) })
	var status atomic.Int64
	status.Store(http.StatusOK)
	stub := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(int(status.Load()))
		_, _ = io.WriteString(w, "[]")
	}))
	t.Cleanup(stub.Close)
	config := func(setting string) string { return fmt.Sprintf(troubled, shop, stub.Listener.Addr(), setting) }
	alerting := fmt.Sprintf("alerting: {alertmanagers: [{static_configs: [{targets: ['%s']}]}]}\n", stub.Listener.Addr())

	o := newOnset(t, config("")+alerting, append(receiverFlags, "--web.enable-lifecycle", "--web.enable-admin-api", "--rules.alert.resend-delay=1s", "--storage.remote.flush-deadline=0s")...)
	o.addresses["statsd"] = anyPort
	writeFile(t, filepath.Join(o.dir, "rules.yml"), troubledRules)
	o.start()
	o.awaitScrapes("shop", 1)
	must(t, o.push("rw2", "till", recentPoint(1)))
	w := newWatcher(t)
	w.start()
	w.watch(o.addresses["web"], "")
	w.awaitScrapes("watched", 3)
	for name := range w.rules() {
		w.awaitRule(name, false)
	}

	w.causes(func() {
		o.reconfigure("global: [")
		o.expect(http.MethodPost, "/-/reload", http.StatusInternalServerError)
	}, "OnsetReloadFailed")
	w.causes(func() { page.Store("left 1\nright 1\n") }, "OnsetRulesFailing")
	w.causes(func() { page.Store("ancient 1 1000\n") }, "OnsetRefusingSamples")
	w.causes(func() { page.Store("a 1\nb 1\nc 1\nd 1\n") }, "OnsetScrapesOverLimit")
	w.causes(func() {
		now := time.Now()
		must(t, o.push("otlp-delta", "twins", point{now.Add(-9 * time.Second), now.Add(-time.Second), 1}, point{now.Add(-5 * time.Second), now, 1}))
	}, "OnsetOverlap")
	w.causes(func() {
		// The reply is a partial success.
		must(t, o.push("otlp-delta", "ahead", point{time: time.Now().Add(time.Hour), value: 1}))
		now := time.Now()
		must(t, o.push("otlp-cumulative", "pair", point{now.Add(-9 * time.Second), now.Add(-time.Second), 1}, point{now.Add(-time.Minute), now, 1}))
	}, "OnsetRefusingPushedPoints")
	w.causes(func() {
		conn, err := net.Dial("tcp", o.addresses["statsd"])
		must(t, err)
		_, err = io.WriteString(conn, "no value\n")
		must(t, err)
		must(t, conn.Close())
	}, "OnsetRefusingStatsDLines")
	w.causes(func() { status.Store(http.StatusUnauthorized) }, "OnsetExportLosingData", "OnsetNotificationsLost", "OnsetDiscoveryFailing")
	w.causes(func() { status.Store(http.StatusServiceUnavailable) }, "OnsetExportFailing")
	w.causes(func() {
		o.reloadWith(config("max_log_size: 1KiB") + alerting)
		// The log is trimmed after a flush, which a snapshot brings about.
		o.expect(http.MethodPost, "/api/v1/admin/tsdb/snapshot", http.StatusOK)
		o.reloadWith(config("") + alerting)
	}, "OnsetBacklogDropped")
	w.causes(func() { o.reloadWith(config("")) }, "OnsetAlertmanagersGone")
	w.awaitRule("OnsetReloadFailed", false)
	w.causes(func() { o.reloadWith(config("max_series: 5")) }, "OnsetAtSeriesLimit", "OnsetNearSeriesLimit")
	w.causes(func() { o.reloadWith(config("series_limits: [{match: up, max_series: 1}]")) }, "OnsetAtSelectorLimit")
	var restore func()
	w.causes(func() { restore = o.refuseWrites() }, "OnsetCannotWrite")
	restore()
	o.reloadWith(config(""))
	page.Store("open 1\n")

	w.causes(func() { o.stop() }, "OnsetDown")
	restart := func() {
		o.start()
		w.awaitScrapes("watched", 2)
	}
	w.causes(func() {
		o.damageNewest("blocks", "")
		restart()
	}, "OnsetBlockDamaged")
	w.causes(func() {
		// Bad bytes that no later sync follows would pass for a torn tail.
		o.awaitScrapes("shop", 3)
		o.kill()
		o.damageNewest("log", "scrape_duration_seconds")
		restart()
	}, "OnsetLogDamaged")
	w.causes(func() {
		o.kill()
		restart()
	}, "OnsetRestarting")

	for name, rule := range w.rules() {
		w.expectSeries(name, rule.Query)
	}
	w.checkDashboard(began)

	var count atomic.Int64
	staged := serveTarget(t, classicText, func() string { return fmt.Sprintf(slowFaults, count.Add(1)) })
	w.causes(func() { w.watch(staged, "") },
		"OnsetNotReady", "OnsetFlushFailing", "OnsetMergeFailing", "OnsetPushOverload", "OnsetRulesTooSlow",
		"OnsetAtMemoryLimit", "OnsetNearMemoryLimit",
		"OnsetExportLagging", "OnsetExportBacklogLarge", "OnsetViewLagging", "OnsetBlind")
	for name := range w.rules() {
		if !w.fired[name] {
			t.Errorf("no fault here shows that %s fires", name)
		}
	}
}

// A server that cannot store new series, or anything, cannot store the metrics that say so either.
func TestOwnAlertsOfALoneServerReachAlertmanager(t *testing.T) {
	t.Parallel()
	need(t, "prlimit", "--version")
	alertmanager, received := startAlertmanager(t)
	awaitPage := func(name string, since int) {
		eventually(t, func() error {
			for _, alert := range received()[since:] {
				if alert.Name() == name && !alert.Resolved() {
					return nil
				}
			}
			return fmt.Errorf("no %s among %v", name, received())
		})
	}
	w := newWatcher(t, "--query.lookback-delta=5s")
	w.start()
	self := w.addresses["web"]
	w.watch(self, "")
	w.awaitScrapes("watched", 2)
	w.awaitRule("OnsetBlind", false)
	w.watch(self, fmt.Sprintf("alerting: {alertmanagers: [{static_configs: [{targets: ['%s']}]}]}\nonset: {max_series: 10}", alertmanager))
	awaitPage("OnsetAtSeriesLimit", 0)

	before := len(received())
	restore := w.refuseWrites()
	awaitPage("OnsetBlind", before)
	restore()
	w.await(`count(onset_build_info)`, 1)
}
