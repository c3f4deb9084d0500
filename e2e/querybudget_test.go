package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const wideSeries = 2000

// pushWide stores the series named wide, and returns the path of a range query, whose result takes 16 kB a step.
func (o *onset) pushWide() func(query string, steps int) string {
	at := time.Now().Add(-time.Minute)
	var request prompb.WriteRequest
	for i := range wideSeries {
		request.Timeseries = append(request.Timeseries, prompb.TimeSeries{
			Labels:  []prompb.Label{{Name: "__name__", Value: "wide"}, {Name: "i", Value: fmt.Sprint(i)}},
			Samples: []prompb.Sample{{Timestamp: at.UnixMilli(), Value: 1}},
		})
	}
	must(o.t, o.postRemoteWrite(&request, "application/x-protobuf", "0.1.0"))
	return func(query string, steps int) string {
		start := at.Unix() + 1
		return fmt.Sprintf("/api/v1/query_range?query=%s&start=%d&end=%d&step=0.01", url.QueryEscape(query), start, start+int64(steps/100))
	}
}

// askAndStall sends a request, and never reads the reply.
func (o *onset) askAndStall(path string) net.Conn {
	conn, err := net.Dial("tcp", o.addresses["web"])
	must(o.t, err)
	o.t.Cleanup(func() { _ = conn.Close() })
	_, err = fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: onset\r\n\r\n", path)
	must(o.t, err)
	return conn
}

func (o *onset) awaitOwnMetric(name string, want float64) {
	o.t.Helper()
	eventually(o.t, func() error {
		if got := o.ownMetric(name); got != want {
			return fmt.Errorf("%s is %g, want %g", name, got, want)
		}
		return nil
	})
}

func TestLargeQueriesTakeTurnsWithinTheMemoryLimit(t *testing.T) {
	const limit = 128 << 20
	o := newOnset(t, "", receiverFlags...)
	o.environment = []string{fmt.Sprint("GOMEMLIMIT=", limit)}
	o.start()
	path := o.pushWide()

	// Together these take three times the limit.
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			r, err := o.try(http.MethodGet, path("wide", 3000)+"&limit=20", nil)
			assert.NoError(t, err)
			assert.Equal(t, 20, strings.Count(r.body, `"metric"`), "%.300s", r.body)
			assert.True(t, strings.HasSuffix(r.body, `"warnings":["results truncated due to limit"]}`))
		})
	}
	const pushes = 20
	for i := range pushes {
		must(t, o.push("rw2", fmt.Sprint("healthy", i), recentPoint(1)))
		assert.Less(t, o.ownMetric("onset_memory_query_bytes"), 0.72*limit)
	}
	clients.Wait()
	o.check(`sum(increase(events_total[5m]))`, pushes)

	o.expect(http.MethodGet, path("wide", 10_000), http.StatusUnprocessableEntity, "of its memory limit of 128 MiB", "select fewer series")
	o.get("/metrics", `onset_query_memory_refusals_total{reason="too_large"} 1`)
	o.get(path("sum(wide)", 10_000), `"2000"`)
	o.awaitOwnMetric("onset_memory_query_bytes", 0)
}

func TestRulesGoOnWhileDashboardsHoldEverySlotAndAllMemory(t *testing.T) {
	o := newOnset(t, "global: {evaluation_interval: 200ms}\nrule_files: ['*.rules']\n", append([]string{"--query.max-concurrency=2"}, receiverFlags...)...)
	writeFile(t, filepath.Join(o.dir, "shop.rules"), "groups: [{name: shop, rules: [{record: 'wide:count', expr: count(wide)}]}]\n")
	o.environment = []string{"GOMEMLIMIT=128MiB"}
	o.start()
	path := o.pushWide()("wide", 3000)

	dashboards := []net.Conn{o.askAndStall(path)}
	o.awaitReply("/api/v1/status/queries", `"state":"replying"`)
	for range 4 {
		dashboards = append(dashboards, o.askAndStall(path))
	}
	eventually(t, func() error {
		list := o.get("/api/v1/status/queries")
		if strings.Count(list, `"state":"waitingForMemory"`) < 2 || strings.Count(list, `"state":"queued"`) < 2 {
			return fmt.Errorf("the dashboards are not all waiting: %s", list)
		}
		return nil
	})
	before := o.ownMetric("onset_prometheus_rule_evaluations_total")
	eventually(t, func() error {
		if o.ownMetric("onset_prometheus_rule_evaluations_total") < before+4 {
			return fmt.Errorf("rules have stopped after %g evaluations", before)
		}
		return nil
	})
	require.Zero(t, o.ownMetric("onset_prometheus_rule_evaluation_failures_total"))
	o.get("/api/v1/status/queries", `"state":"queued"`, `"ruleGroup":{"file":`, `"name":"shop"`)

	for _, conn := range dashboards {
		must(t, conn.Close())
	}
	o.check("wide:count", wideSeries)
}

func TestAClientThatStopsReadingLosesItsReply(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "", append([]string{"--web.read-timeout=2s"}, receiverFlags...)...)
	o.askAndStall(o.pushWide()("wide", 1000))
	o.awaitLog(`msg="error writing response".*(i/o timeout)`)
	o.awaitOwnMetric("onset_memory_query_bytes", 0)
}

func TestAQueryShowsItsWork(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "", receiverFlags...)
	path := o.pushWide()("sum(wide * 2)", 100)
	require.NotContains(t, o.get(path), "analysis")
	o.expect(http.MethodGet, path+"&analyze=perhaps", http.StatusBadRequest, "invalid parameter analyze")
	o.get("/api/v1/query?query=1&analyze=true", `"analysis":{"operator":`)

	type node struct {
		Expression             string
		Series, Samples, Bytes int
		Seconds                float64
		Inputs                 []node
	}
	var analyzed struct{ Data struct{ Analysis node } }
	must(t, json.Unmarshal([]byte(o.get(path+"&analyze=true", `"4000"`)), &analyzed))
	root := analyzed.Data.Analysis
	require.Equal(t, []any{"sum(wide * 2)", 1, 101}, []any{root.Expression, root.Series, root.Samples})
	product := root.Inputs[0]
	require.Equal(t, []any{"wide * 2", wideSeries, 101 * wideSeries}, []any{product.Expression, product.Series, product.Samples})
	require.Positive(t, product.Bytes)
	require.Positive(t, product.Seconds)

	o.expect(http.MethodGet, "/api/v1/query?query="+url.QueryEscape("wide + on () wide"), http.StatusUnprocessableEntity)
	o.get("/api/v1/status/queries", `"query":"sum(wide * 2)"`, `"step":0.01`, `"clientIP":"127.0.0.1"`, `"series":2000`,
		`"state":"done"`, `"state":"failed"`, `"error":"found duplicate series`)
}
