package e2e

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const kitchenPage = `# TYPE meals counter
meals_total{dish="soup"} 12 # {trace_id="0102030405060708090a0b0c0d0e0f10"} 1
# TYPE oven gauge
oven 180
# TYPE wait histogram
wait_bucket{le="5"} 2
wait_bucket{le="+Inf"} 3
wait_sum 14
wait_count 3
# TYPE bill summary
bill{quantile="0.5"} 20
bill_sum 70
bill_count 3
# EOF
`

func TestCollectorAcceptsOTLPExport(t *testing.T) {
	parallelWithPeer(t, "collector")
	collector := spawn(t, exec.Command(peerBinary(t, "collector"), anyPort, anyPort))

	config := scraping("kitchen", serveTarget(t, openMetrics1, func() string { return kitchenPage })) + "onset:\n  otlp_export:\n"
	var ways []string
	for _, protocol := range []string{"http", "grpc"} {
		address := collector.awaitLog(`Starting ` + strings.ToUpper(protocol) + ` server","endpoint":"([^"]+)"`)
		for _, compression := range []string{"gzip", "zstd", "none"} {
			way := protocol + "-" + compression
			ways = append(ways, way)
			config += fmt.Sprintf("  - {name: %s, endpoint: 'http://%s', protocol: %s, compression: %s, write_relabel_configs: [{target_label: job, replacement: %[1]s}]}\n",
				way, address, protocol, compression)
		}
	}
	o := startOnset(t, config, receiverFlags...)
	pushed := otlpRequest(pmetric.AggregationTemporalityCumulative, "sdk", recentPoint(7))
	sizes := pushed.Metrics().ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().AppendEmpty()
	sizes.SetName("plate.size")
	sizes.SetEmptyExponentialHistogram().SetAggregationTemporality(pmetric.AggregationTemporalityCumulative)
	size := sizes.ExponentialHistogram().DataPoints().AppendEmpty()
	size.SetTimestamp(pcommon.NewTimestampFromTime(time.Now()))
	size.SetCount(5)
	size.Positive().BucketCounts().Append(1, 0, 4)
	must(t, o.postOTLP("/v1/metrics", pushed))

	wanted := []string{
		`"name":"meals_total","sum":.*?"asDouble":12,"exemplars":.*?"traceId":"0102030405060708090a0b0c0d0e0f10".*?"isMonotonic":true`,
		`"name":"oven","gauge":.*?"asDouble":180`,
		`"name":"wait","histogram":.*?"count":"3","sum":14,"bucketCounts":\["2","1"\],"explicitBounds":\[5\]`,
		`"name":"bill","summary":.*?"count":"3","sum":70,"quantileValues":\[{"quantile":0.5,"value":20}\]`,
		`"name":"events_total","description":"Events that happened.","sum":.*?"asDouble":7`,
		`"name":"plate.size","exponentialHistogram":.*?"count":"5".*?"bucketCounts":\["1","0","4"\]`,
	}
	for _, way := range ways {
		for _, pattern := range wanted {
			collector.awaitLog(`"stringValue":"` + regexp.QuoteMeta(way) + `".*?` + pattern)
		}
	}
	require.NotContains(t, o.get("/api/v1/status/exports", `"kind":"otlp"`), "lastError")
}

// ledger is an OTLP destination that fails at random, before or after it has taken a request.
type ledger struct {
	pmetricotlp.UnimplementedGRPCServer
	t           *testing.T
	temporality pmetric.AggregationTemporality

	mu   sync.Mutex
	luck *rand.Rand
	// points holds each sum's points, by its job and name, and by their start and time.
	points  map[string]map[[2]uint64]float64
	repeats int
}

func (l *ledger) Export(_ context.Context, request pmetricotlp.ExportRequest) (pmetricotlp.ExportResponse, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	fate := l.luck.IntN(5)
	if fate != 0 {
		l.take(request.Metrics())
	}
	if fate <= 1 {
		return pmetricotlp.NewExportResponse(), status.Error(codes.Unavailable, "not now")
	}
	return pmetricotlp.NewExportResponse(), nil
}

func (l *ledger) take(request pmetric.Metrics) {
	for _, resource := range request.ResourceMetrics().All() {
		job, _ := resource.Resource().Attributes().Get("service.name")
		for _, m := range resource.ScopeMetrics().At(0).Metrics().All() {
			if m.Type() != pmetric.MetricTypeSum {
				continue
			}
			if m.Sum().AggregationTemporality() != l.temporality {
				l.t.Errorf("%s is %s", m.Name(), m.Sum().AggregationTemporality())
			}
			name := job.Str() + "/" + m.Name()
			if l.points[name] == nil {
				l.points[name] = map[[2]uint64]float64{}
			}
			for _, p := range m.Sum().DataPoints().All() {
				if !p.Flags().NoRecordedValue() {
					l.takePoint(name, [2]uint64{uint64(p.StartTimestamp()), uint64(p.Timestamp())}, p.DoubleValue())
				}
			}
		}
	}
}

func (l *ledger) takePoint(name string, interval [2]uint64, value float64) {
	for earlier, was := range l.points[name] {
		if earlier[1] != interval[1] {
			continue
		}
		if l.repeats++; earlier != interval || was != value {
			l.t.Errorf("%s was sent as %g for %v, and again as %g for %v", name, was, earlier, value, interval)
		}
	}
	l.points[name][interval] = value
}

// total adds up the deltas, or the last value since each start.
func (l *ledger) total(name string) (total float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lives := map[uint64]float64{}
	for interval, value := range l.points[name] {
		if l.temporality == pmetric.AggregationTemporalityDelta {
			total += value
		} else {
			lives[interval[0]] = max(lives[interval[0]], value)
		}
	}
	for _, value := range lives {
		total += value
	}
	return total
}

// serve takes both protocols on one port.
func (l *ledger) serve() string {
	overGRPC := grpc.NewServer()
	pmetricotlp.RegisterGRPCServer(overGRPC, l)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor == 2 {
			overGRPC.ServeHTTP(w, r)
			return
		}
		request := pmetricotlp.NewExportRequest()
		if body, err := io.ReadAll(r.Body); err != nil || request.UnmarshalProto(body) != nil {
			w.WriteHeader(http.StatusBadRequest)
		} else if _, err := l.Export(r.Context(), request); err != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	l.t.Cleanup(server.Close)
	return server.URL
}

func TestOTLPExportKeepsTotalsAcrossKills(t *testing.T) {
	t.Parallel()
	program := &busyProgram{started: time.Now().Add(-5 * time.Second)}
	config := scraping("busy", serveTarget(t, openMetrics1, program.page), "scrape_interval: 250ms") + "onset:\n  otlp_export:\n"
	var ledgers []*ledger
	for _, protocol := range []string{"http", "grpc"} {
		for _, temporality := range []pmetric.AggregationTemporality{pmetric.AggregationTemporalityCumulative, pmetric.AggregationTemporalityDelta} {
			l := &ledger{t: t, temporality: temporality, luck: rand.New(rand.NewPCG(uint64(len(ledgers)), 9)), points: map[string]map[[2]uint64]float64{}}
			ledgers = append(ledgers, l)
			config += fmt.Sprintf("  - {name: %s-%s, endpoint: '%s', protocol: %[1]s, temporality: %[2]s, compression: none, unknown_start: subtract}\n",
				protocol, strings.ToLower(temporality.String()), l.serve())
		}
	}
	o := startOnset(t, config, receiverFlags...)

	luck, now := rand.New(rand.NewPCG(3, 3)), time.Now().Add(-20*time.Minute).Truncate(time.Second)
	life, total := point{start: now}, 0.0
	must(t, o.push("otlp-cumulative", "startless", point{time: now, value: 1000}))
	for range 4 {
		for range 30 + luck.IntN(30) {
			events, before := float64(1+luck.IntN(9)), now
			if now = now.Add(4 * time.Second); luck.IntN(10) == 0 {
				// Lives that were all equally old at their first report would look like stamps.
				life = point{start: now.Add(-time.Second - time.Duration(total)*time.Millisecond)}
			}
			life.time, life.value, total = now, life.value+events, total+events
			must(t, o.push("otlp-delta", "deltas", point{before, now, events}))
			must(t, o.push("otlp-cumulative", "restarting", life))
			must(t, o.push("otlp-cumulative", "startless", point{time: now, value: 1000 + total}))
			time.Sleep(50 * time.Millisecond)
		}
		o.kill()
		o.start()
	}
	want := map[string]float64{"deltas/events_total": total, "restarting/events_total": total, "startless/events_total": total}
	program.change(func() { program.resting, want["busy/jobs_total"] = true, float64(program.jobs) })

	repeats := 0
	for i, l := range ledgers {
		for name, events := range want {
			eventually(t, func() error {
				if got := l.total(name); got != events {
					return fmt.Errorf("destination %d has %g of %s, want %g", i, got, name, events)
				}
				return nil
			})
		}
		l.mu.Lock()
		repeats += l.repeats
		l.mu.Unlock()
	}
	require.NotZero(t, repeats, "nothing was sent twice, so the test shows nothing of that")
}
