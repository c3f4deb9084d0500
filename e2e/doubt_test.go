package e2e

import (
	"flag"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/model/starts/startstest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

var chainStories = flag.Int("stories", 3, "how many stories of each behaviour go through a chain of servers")

// pushStory sends a story's reports from one up to another, as a story that began at some time.
func (o *onset) pushStory(job string, s *startstest.Story, began time.Time, from, to int) {
	var points []point
	at := func(millis int64) time.Time {
		return began.Add(time.Duration(millis-startstest.Begins) * time.Millisecond)
	}
	for _, r := range s.Arrivals()[from:to] {
		p := point{time: at(r.Time), value: r.Value}
		if s.HasStarts {
			p.start = at(r.Start)
		}
		points = append(points, p)
	}
	switch {
	case s.FromSDK:
		request := otlpRequest(pmetric.AggregationTemporalityCumulative, job, points...)
		request.Metrics().ResourceMetrics().At(0).Resource().Attributes().PutStr("telemetry.sdk.language", "go")
		must(o.t, o.postOTLP("/v1/metrics", request))
	case s.Source.String() == "otlp":
		must(o.t, o.push("otlp-cumulative", job, points...))
	case s.HasStarts:
		must(o.t, o.push("rw2", job, points...))
	default:
		must(o.t, o.push("rw1", job, points...))
	}
}

// countsByJob returns each job's increase over the last two hours.
func (o *onset) countsByJob(name string) map[string]float64 {
	counts := map[string]float64{}
	for _, sample := range o.queryAt("sum by (job) (increase("+name+"[2h]))", time.Now()).(model.Vector) {
		counts[string(sample.Metric["job"])] = float64(sample.Value)
	}
	return counts
}

// Half of each story arrives before a kill -9, which an agent must also count through.
func TestServersBehindAnExportCountTheSame(t *testing.T) {
	t.Parallel()
	behind := map[string]*onset{}
	for _, name := range []string{"remote write", "OTLP", "OTLP deltas", "an agent"} {
		behind[name] = startOnset(t, "", receiverFlags...)
	}
	const writing = "remote_write: [{url: '%s', protobuf_message: io.prometheus.write.v2.Request, queue_config: {batch_send_deadline: 100ms}}]\n"
	o := startOnset(t, fmt.Sprintf(writing+"onset: {otlp_export: [{name: a, endpoint: '%s'}, {name: b, endpoint: '%s', temporality: delta}]}",
		behind["remote write"].url("/api/v1/write"), behind["OTLP"].url(""), behind["OTLP deltas"].url("")), receiverFlags...)
	agent := newOnset(t, fmt.Sprintf(writing, behind["an agent"].url("/api/v1/write")), append([]string{"--agent"}, receiverFlags...)...)
	startAgent := func() {
		agent.launchWith(append(agent.flags, "--config.file="+agent.configFile, "--storage.agent.path="+agent.dataDir, "--web.listen-address="+anyPort)...)
		agent.awaitReady()
	}
	startAgent()

	// Until one of two writers with like values shows a fall, they pass for one, and an export gives them one start.
	stories, allowed := map[string]*startstest.Story{}, map[string]float64{}
	for i := range startstest.Behaviours {
		b := &startstest.Behaviours[i]
		for seed := range *chainStories {
			if s := startstest.Tell(storetest.Seeded(100*seed+i), startstest.Protocols[2:], b); s != nil {
				job := fmt.Sprint(b.Name, " ", seed)
				stories[job] = s
				if b.Shares {
					allowed[job] = 0.2
				}
			}
		}
	}
	began := time.Now().Add(-70 * time.Minute).Truncate(time.Second)
	for half := range 2 {
		for job, s := range stories {
			for _, server := range []*onset{o, agent} {
				server.pushStory(job, s, began, half*len(s.Reports)/2, (half+1)*len(s.Reports)/2)
			}
		}
		if half == 0 {
			o.kill()
			agent.kill()
			o.start()
			startAgent()
		}
	}

	want := o.countsByJob(pushedName)
	require.Len(t, want, len(stories))
	for name, server := range behind {
		eventually(t, func() error {
			got, wrong := server.countsByJob(pushedName), ""
			for job, s := range stories {
				if math.Abs(got[job]-want[job]) > allowed[job]*max(want[job], 300) {
					wrong += fmt.Sprintf("\n%s %+v: %.0f, want %.0f\n%v", job, s.Protocol, got[job], want[job], s)
				}
			}
			if wrong != "" {
				return fmt.Errorf("behind %s:%s", name, wrong)
			}
			return nil
		})
	}
}

// A meter of 91,000 is "set" by a reset and an add, then reads zero once, and rises by 6 in all.
func TestADoubtedTargetCountsTheSameEverywhere(t *testing.T) {
	t.Parallel()
	var pages atomic.Int64
	var created atomic.Value
	created.Store(time.Now().Add(-24 * time.Hour))
	address := serveTarget(t, openMetrics1, func() string {
		n := min(pages.Add(1), 14)
		value := 91_000 + 2*min(max(n-5, 0), 3)
		switch n {
		case 6, 8:
			created.Store(time.Now().Add(-time.Duration(n*n) * 5 * time.Millisecond))
		case 10:
			value = 0
		}
		return fmt.Sprintf("# TYPE meter counter\nmeter_total %d\nmeter_created %.3f\n# EOF\n", value, float64(created.Load().(time.Time).UnixMilli())/1000)
	})
	o := startOnset(t, scraping("shop", address, "scrape_interval: 500ms")+
		"onset: {views: {all: {match: meter_total, output: 'all:*', keep: [], interval: 1s}}}\n")
	federating := startOnset(t, scraping("federate", o.addresses["web"], "scrape_interval: 200ms", "honor_labels: true",
		"metrics_path: /federate", `params: {'match[]': [meter_total]}`))
	federating.await(`count(meter_total)`, 1)
	seenFrom := federating.value(`min_over_time((meter_total > 0)[10m:100ms])`)
	o.awaitScrapes("shop", 14)

	o.check(`increase(meter_total[10m])`, 6)
	o.check(`max_over_time(irate(meter_total[5s])[10m:100ms]) < bool 10`, 1)
	o.check(`max_over_time(rate(meter_total[2s])[10m:100ms]) < bool 10`, 1)
	o.await(`increase(all:meter_total[10m])`, 6)
	if seenFrom == 91_000 {
		federating.await(`increase(meter_total[10m])`, 6)
	}
	federating.check(`increase(meter_total[10m]) <= bool 6`, 1)

	o.get("/metrics", `onset_store_samples_noted_total{reason="start_doubted",source="scrape"} 2`, `reason="value_recovered",source="scrape"} 1`)
	o.get("/api/v1/explain?query=meter_total&window=10m", "It adds 2; believing it would have added 91002.", `"reason":"value_recovered"`)
	o.get("/api/v1/status/sources", `"instance":"`+address+`"`, `"reason":"start_doubted"`, "never set a counter by resetting it")

	// A default Prometheus takes the false zero for a restart.
	classic := "/api/v1/query?increase=classic&query=" + url.QueryEscape(`increase(meter_total[10m]) > bool 91000`)
	o.get(classic, `,"1"]`)
	o.expect(http.MethodGet, "/api/v1/query?increase=old&query=1", http.StatusBadRequest, "invalid parameter increase", "classic")
}

func TestPoliciesForStarts(t *testing.T) {
	t.Parallel()
	const config = "onset: {starts: [{match: '{job=\"trusted\"}', policy: trust}, {match: 'events_total{job=~\"ig.+\"}', policy: %s}]}"
	o := startOnset(t, fmt.Sprintf(config, "ignore"), append([]string{"--web.enable-lifecycle"}, receiverFlags...)...)
	zero := time.Now().Add(-10 * time.Minute)
	at := func(seconds int) time.Time { return zero.Add(time.Duration(seconds) * time.Second) }
	for job, want := range map[string]float64{"weighed": 10 + 3 + 4, "trusted": 1010 + 3 + 4, "ignored": 10 + 3 + 1} {
		must(t, o.push("rw2", job, point{at(-90_000), at(0), 1000}, point{at(5), at(30), 1010}, point{at(40), at(60), 3}, point{at(85), at(90), 4}))
		o.check(fmt.Sprintf(`increase(events_total{job=%q}[1h])`, job), want)
	}

	o.reconfigure(fmt.Sprintf(config, "weigh"))
	o.expect(http.MethodPost, "/-/reload", http.StatusOK)
	must(t, o.push("rw2", "ignored", point{at(110), at(120), 5}))
	o.check(`increase(events_total{job="ignored"}[1h])`, 14+5)
}

func TestARelabelledTargetCountsNothingAgain(t *testing.T) {
	t.Parallel()
	var errors atomic.Int64
	errors.Store(45)
	born := time.Now().Add(-time.Minute).Unix()
	address := serveTarget(t, openMetrics1, func() string {
		return fmt.Sprintf("# TYPE errors counter\nerrors_total %d\nerrors_created %d\n# EOF\n", errors.Load(), born)
	})
	config := func(job, role string) string {
		return scraping(job, address, "scrape_interval: 300ms", "relabel_configs: [{target_label: role, replacement: "+role+"}]")
	}
	o := startOnset(t, config("shop", "canary"), "--web.enable-lifecycle")
	expect := func(job, role string) {
		t.Helper()
		series := fmt.Sprintf(`errors_total{job=%q,role=%q}`, job, role)
		o.await(series, float64(errors.Load()))
		o.await(series, float64(errors.Add(1)))
		o.check(`increase(errors_total[1h])`, float64(errors.Load()))
	}
	expect("shop", "canary")
	for _, next := range [][2]string{{"shop", "stable"}, {"shop", "canary"}, {"renamed", "canary"}} {
		o.reconfigure(config(next[0], next[1]))
		o.expect(http.MethodPost, "/-/reload", http.StatusOK)
		expect(next[0], next[1])
	}

	// The labels may also change while the server is down, with the old series in a block or in the log.
	for i, halt := range []func(){func() { o.stop() }, func() { time.Sleep(time.Second); o.kill() }} {
		halt()
		o.reconfigure(config("shop", fmt.Sprint("restarted", i)))
		o.start()
		expect("shop", fmt.Sprint("restarted", i))
	}
}
