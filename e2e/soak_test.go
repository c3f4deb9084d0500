//go:build soak

// The soak runs all parts together. For half of its time the server is also killed and stopped:
//
//	go test -tags soak -run Soak -timeout 40m -v ./e2e
//	go test -tags soak -run Soak -v ./e2e -soak=4m

package e2e

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var soakLength = flag.Duration("soak", 20*time.Minute, "how long the soak runs; at least 4m, to warm up")

const soakConfig = `
global: {scrape_interval: %[1]s, evaluation_interval: 2s}
rule_files: [rules.yml]
scrape_configs:
- job_name: shop
  static_configs: [{targets: [%[2]s]}]
remote_write:
- name: written
  url: %[3]s
  protobuf_message: io.prometheus.write.v2.Request
  queue_config: {batch_send_deadline: %[1]s}
onset:
  otlp_export:
  - {name: exported, endpoint: '%[4]s', temporality: delta, compression: none, timeout: %[5]ds}
  views:
    sums: {match: &counted '{__name__=~"orders_total|launches_total|wait|events_total|clicks|latency", onset_view=""}', output: "sum:*", keep: [job], interval: %[6]ds}
    deltas: {match: *counted, output: "delta:*", keep: [job], temporality: delta, interval: 2s, delay: %[1]s}
`

const soakRules = `
groups:
- name: shop
  rules:
  - {record: "instance:orders:rate", expr: "sum by (instance) (rate(orders_total[30s]))"}
  - {record: "shop:launches", expr: "sum(increase(launches_total[7d]))"}
  - {alert: Relaunched, expr: "resets(launches_total[7d]) > 0"}
`

// soak conducts the run. One goroutine restarts both the targets and the server, so that it can wait
// until no event is only in memory that is about to go.
type soak struct {
	*onset
	luck  *rand.Rand
	truth *accounts
	shops []*soakShop
	// written and exported are what the two destinations have received.
	written, exported *sink

	rounds, reloads, flushes, kills, stops int
}

func TestSoak(t *testing.T) {
	require.GreaterOrEqual(t, *soakLength, 4*time.Minute, "-soak")
	s := startSoak(t)
	endClients := s.startClients()
	began := time.Now()

	upsets := []func(){s.crash, s.reload, s.crashInFlush, s.flush, s.crashInReload, s.reload, s.stopAndStart, s.reload}
	for i := 0; time.Since(began) < *soakLength/2 || i < len(upsets); i++ {
		s.round()
		upsets[i%len(upsets)]()
	}
	var readings []levels
	for calm := time.Now(); time.Since(calm) < *soakLength/2 || len(readings) < fewestReadings; {
		s.round()
		s.reload()
		s.round()
		s.flush()
		readings = append(readings, s.levels())
	}
	endClients()
	for _, shop := range s.shops {
		shop.finish(everyBatch)
	}

	s.checkTotals()
	s.checkHealth()
	t.Logf("%d kills, %d clean stops, %d reloads and %d flushes in %s", s.kills, s.stops, s.reloads, s.flushes, time.Since(began).Round(time.Second))
	t.Logf("since the last start: %.0f s of CPU, %.0f new series", s.ownMetric("process_cpu_seconds_total"), s.ownMetric("onset_store_series_created_total"))
	for _, g := range growths(readings) {
		if t.Log(g); g.isLeak() {
			t.Errorf("%s did not level off: %v", g.metric, g.all)
		}
	}

	s.stopAndStart()
	s.checkTotals()
	s.stop()
	runCommand(t, "", []string{"verify", s.dataDir}, 0)
}

func startSoak(t *testing.T) *soak {
	s := &soak{
		onset: newOnset(t, "", append([]string{"--web.enable-lifecycle", "--web.enable-admin-api"}, receiverFlags...)...),
		luck:  rand.New(rand.NewPCG(rand.Uint64(), 0)), truth: new(accounts),
		written: newSink(t, (*sink).takeRemoteWrite), exported: newSink(t, (*sink).takeOTLP),
	}
	for range 4 {
		s.shops = append(s.shops, newSoakShop(t, s.truth))
	}
	s.addresses["statsd"] = anyPort
	writeFile(t, filepath.Join(s.dir, "rules.yml"), soakRules)
	s.writeConfig()
	s.start()
	t.Cleanup(s.keepDataIfFailed)
	return s
}

// keepDataIfFailed leaves the samples for `onset explain`, which shows where a total went wrong.
func (s *soak) keepDataIfFailed() {
	if !s.t.Failed() {
		return
	}
	kept, err := os.MkdirTemp("", "onset-soak")
	must(s.t, err)
	must(s.t, os.CopyFS(kept, os.DirFS(s.dataDir)))
	s.t.Logf("the data folder is kept in %s", kept)
}

// writeConfig changes what restarts the scrapes and both exports, and now and then what ends a view.
func (s *soak) writeConfig() {
	var targets []string
	for _, shop := range s.shops {
		targets = append(targets, "'"+shop.address+"'")
	}
	s.reconfigure(fmt.Sprintf(soakConfig, []string{"1s", "900ms"}[s.reloads%2], strings.Join(targets, ", "),
		s.written.url, s.exported.url, 30+s.reloads%3, 1+s.reloads/3%2))
}

// startClients starts all that pushes and queries. What it returns waits for their last requests.
func (s *soak) startClients() (end func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var clients sync.WaitGroup
	var senders []*soakSender
	for _, protocol := range []string{"otlp-cumulative", "otlp-delta", "rw1", "rw2"} {
		sender := &soakSender{to: s.remote(), protocol: protocol, truth: s.truth}
		senders = append(senders, sender)
		clients.Go(func() { sender.run(ctx) })
	}
	reader := s.remote()
	clients.Go(func() { keepReading(ctx, reader, senders) })
	end = func() {
		cancel()
		clients.Wait()
	}
	s.t.Cleanup(end)
	return end
}

// round replaces some series, and every other time a whole target, once their last values are on disk.
func (s *soak) round() {
	s.rounds++
	var restarting *soakShop
	if s.rounds%2 == 0 {
		restarting = s.shops[s.rounds/2%len(s.shops)]
	}
	pages := map[*soakShop]int{}
	for _, shop := range s.shops {
		pages[shop] = shop.finish(batchesReplaced)
		if shop == restarting {
			pages[shop] = shop.finish(everyBatch)
		}
	}
	sendStatsD(s.onset, s.truth, s.luck)
	time.Sleep(2 * time.Second)

	for shop, page := range pages {
		s.await(fmt.Sprintf(`max_over_time(page{instance=%q}[1m]) >= bool %d`, shop.address, page), 1)
	}
	s.await(clicks.increase(""), s.truth.of(clicks))
	s.await(latencies.increase(""), s.truth.of(latencies))
	// A push is answered only when the log is synced, with all that came before it.
	must(s.t, s.push("rw1", "sync", point{time: time.Now()}))

	for _, shop := range s.shops {
		shop.renew()
	}
}

func (s *soak) pause(longest time.Duration) {
	time.Sleep(time.Duration(s.luck.Int64N(int64(longest))))
}

func (s *soak) crash() {
	s.pause(time.Second)
	s.killAndStart()
}

func (s *soak) crashInFlush() {
	var flushing sync.WaitGroup
	admin := s.remote()
	flushing.Go(func() { _, _ = admin.try(http.MethodPost, snapshotPath, nil) })
	s.pause(30 * time.Millisecond)
	s.killAndStart()
	flushing.Wait()
}

func (s *soak) crashInReload() {
	s.reloads++
	s.writeConfig()
	s.signal(syscall.SIGHUP)
	s.pause(30 * time.Millisecond)
	s.killAndStart()
}

func (s *soak) killAndStart() {
	s.kill()
	s.kills++
	s.checkLog()
	s.pause(2 * time.Second)
	s.start()
}

func (s *soak) stopAndStart() {
	s.stop()
	s.stops++
	s.checkLog()
	s.start()
}

func (s *soak) reload() {
	s.reloads++
	s.writeConfig()
	s.expect(http.MethodPost, "/-/reload", http.StatusOK)
}

const snapshotPath = "/api/v1/admin/tsdb/snapshot"

// flush writes the head to a block, which a snapshot does first.
func (s *soak) flush() {
	s.flushes++
	s.expect(http.MethodPost, snapshotPath, http.StatusOK)
	must(s.t, os.RemoveAll(filepath.Join(s.dataDir, "snapshots")))
}

// checkTotals compares each account with the truth: as it is stored, after each view, and all of those
// at both destinations.
func (s *soak) checkTotals() {
	var events float64
	for _, a := range s.truth.list() {
		want := s.truth.of(a)
		require.Positive(s.t, want, a)
		for _, view := range []string{"", "sum:", "delta:"} {
			s.await(a.increase(view), want)
			s.written.await(a.after(view), want)
			s.exported.await(a.after(view), want)
		}
		events += want
	}
	s.await("shop:launches", s.truth.of(launches))
	s.await(`count(ALERTS{alertname="Relaunched", alertstate="firing"})`, float64(len(s.shops)))
	s.t.Logf("%.0f events in %d accounts are in the store, both views and both exports", events, len(s.truth.list()))
}

// checkHealth looks for troubles that the totals do not show.
func (s *soak) checkHealth() {
	s.checkLog()
	for _, name := range []string{
		"onset_store_samples_refused_total", "onset_store_flush_failures_total", "onset_store_merge_failures_total",
		"onset_export_dropped_points_total", "onset_prometheus_rule_evaluation_failures_total",
	} {
		if n := s.ownMetric(name); n != 0 {
			s.t.Errorf("%s is %g", name, n)
		}
	}
}

func (s *soak) checkLog() {
	for line := range strings.Lines(s.log()) {
		if strings.Contains(line, "level=ERROR") || strings.Contains(line, "is lost") || strings.HasPrefix(line, "panic") {
			s.t.Errorf("the server logged: %s", line)
		}
	}
}
