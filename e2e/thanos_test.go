//go:build thanos

// These tests run Thanos, which takes minutes to build:
//
//	go test -tags thanos -run Thanos -timeout 30m ./e2e

package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/stretchr/testify/require"
)

// clusterQueries each read both shards. MIDDLE stands for a time in the middle of the data.
var clusterQueries = []string{
	// Counters, with restarts and series that are born late.
	`requests_total`,
	`increase(requests_total[5m])`,
	`sum(increase(requests_total[1h]))`,
	`sum(increase(requests_total[47s]))`,
	`sum by (route) (rate(requests_total[2m]))`,
	`sum without (instance, shard) (irate(requests_total[1m]))`,
	`sum by (shard) (increase(requests_total{route=~"/c.*"}[10m]))`,
	`sum(resets(requests_total[30m]))`,
	`sum by (job) (increase(failures_total[10m])) > 0`,
	`sum(increase(failures_total[5m])) or vector(0)`,
	`sum(rate(failures_total[10m])) / sum(rate(requests_total[10m]))`,
	`increase(failures_total[10m]) / increase(requests_total[10m])`,
	`sum(increase(requests_total[5m] offset 4m))`,
	`sum(increase(requests_total[5m] @ MIDDLE))`,
	`sum(increase(requests_total[10m] @ end())) + sum(increase(requests_total[1m]))`,
	`sum(increase(requests_total{shard="0"}[5m])) - sum(increase(requests_total{shard="1"}[5m]))`,

	// A counter with doubted samples.
	`sum(rate(mirrored_total[2m]))`,
	`irate(mirrored_total[1m])`,

	// Deltas, with gaps.
	`jobs_total`,
	`increase(jobs_total[1m])`,
	`sum(increase(jobs_total[1h]))`,
	`sum by (job) (rate(jobs_total[2m]))`,
	`max(irate(jobs_total[1m]))`,
	`sum(resets(jobs_total[10m]))`,
	`avg(sum_over_time(jobs_total[5m]))`,

	// Classic and native histograms.
	`histogram_quantile(0.6, sum by (le) (rate(latency_bucket[5m])))`,
	`histogram_quantile(0.5, increase(latency_bucket[5m]))`,
	`sum(increase(latency_sum[5m])) / sum(increase(latency_count[5m]))`,
	`payload`,
	`increase(payload[5m])`,
	`sum(increase(payload[10m]))`,
	`avg(rate(payload[5m]))`,
	`count(payload)`,
	`histogram_quantile(0.9, sum(rate(payload[5m])))`,
	`histogram_count(sum by (job) (increase(payload[1h])))`,
	`sum(histogram_sum(increase(payload[5m])))`,
	`histogram_fraction(0, 3, sum(increase(payload[5m])))`,
	`sum(increase(wait[5m]))`,
	`histogram_avg(sum(rate(wait[2m])))`,
	`histogram_quantile(0.5, rate(wait[5m]))`,

	// Aggregations that do not split by shard, or only in two steps.
	`avg(queue_depth)`,
	`avg without (instance, shard) (increase(requests_total[5m]))`,
	`min(queue_depth) + max(queue_depth)`,
	`count(group by (job) (queue_depth))`,
	`topk(3, queue_depth)`,
	`bottomk by (job) (1, queue_depth)`,
	`max(sum by (job) (increase(requests_total[5m])))`,
	`quantile(0.75, increase(requests_total[5m]))`,
	`stddev(queue_depth)`,
	`count_values("restarts", resets(requests_total[30m]))`,

	// Joins across shards, and absence.
	`queue_depth / on () group_left () queue_limit`,
	`queue_depth > scalar(queue_limit)`,
	`sum(queue_depth{shard="0"} or queue_depth{job="shop"})`,
	`queue_depth unless on (job, instance) failures_total`,
	`absent(queue_limit)`,
	`absent_over_time(failures_total{job="shop"}[2m])`,
	`sum by (shard) (label_replace(increase(jobs_total[5m]), "shard", "all", "", ""))`,

	// Subqueries, times and sorting.
	`max_over_time(sum(increase(requests_total[1m]))[10m:1m])`,
	`sum_over_time(sum(increase(jobs_total[30s]))[10m:30s] offset 1m)`,
	`sum(max_over_time(rate(requests_total[1m])[5m:20s]))`,
	`time() - max(timestamp(queue_depth))`,
	`scalar(sum(increase(jobs_total[5m])))`,
	`sort_desc(sum by (instance) (increase(requests_total[5m]))) * 2`,
	`-(queue_depth + 1) * (2 - queue_depth) ^ 2 - -1`,
}

func TestThanosAnswersAsOneNode(t *testing.T) {
	c := startCluster(t)
	c.expectSame(clusterQueries...)
	c.expectSame(`sum(increase(requests_total{shard="1"}[5m]))`, `scalar(count({shard="0",__name__!="target_info"}))`, `absent(queue_limit{shard="1"})`,
		`sum(failures_total{shard="1"}) or vector(0)`)

	for query, truth := range c.truths() {
		c.thanosQuery.check(query, truth)
	}
	minutes := v1.Range{Start: c.began, End: c.began.Add(fleetLifetime), Step: time.Minute}
	require.Equal(t, c.requests, c.thanosQuery.totalOver(`sum(increase(requests_total[1m]))`, minutes))

	_, warnings, err := c.thanosQuery.numbersOf(`sum(quantile_over_time(2, queue_depth[5m]))`, minutes)
	require.NoError(t, err)
	require.Contains(t, strings.Join(warnings, "\n"), "quantile value should be between 0 and 1")

	c.thanosQuery.get("/api/v1/labels?match[]=requests_total", `["__name__","instance","job","replica","route","shard"]`)
	for _, path := range []string{
		"/api/v1/label/__name__/values?match[]={job=\"shop\",shard=\"1\",__name__!=\"target_info\"}",
		"/api/v1/label/shard/values",
		"/api/v1/label/shard/values?match[]=queue_limit",
		"/api/v1/label/instance/values?match[]=requests_total{shard=\"1\"}",
		"/api/v1/series?match[]=jobs_total&match[]=queue_limit",
	} {
		require.JSONEq(t, c.whole.get(path), c.thanosQuery.get(path), path)
	}
}

func TestThanosFailsWhereItWouldBeWrong(t *testing.T) {
	c := startCluster(t)
	at, over := c.ways()[1], c.ways()[2]
	c.expectFailure(`requests_total[1m]`, at, "cannot pass on a range vector")
	c.expectFailure(`clamp_max(increase(requests_total[5m]), scalar(queue_limit))`, over, "without their starts")
	c.expectFailure(`sum(queue_depth{replica=~"a|b"})`, at, "selects by a replica label")
	c.expectFailure(`sum(queue_depth unless ignoring (route) failures_total{shard="0"})`, at, "both sides")
	c.expectFailure(`(payload * 1 unless ignoring (route) failures_total) or queue_depth * 1`, over, "from histograms to floats")
	c.expectFailure(`sort(queue_depth + 1) * 2`, at, "lost the brackets")
	c.expectFailure(`sum_over_time(sum(queue_depth)[1m:500ms])`, at, "whole number of seconds")
	c.thanosQuery.expect(http.MethodGet, "/api/v1/query?engine=prometheus&query=increase(requests_total[3h])", http.StatusUnprocessableEntity, "without their starts")

	ownShard := otlpRequest(cumulativeSum, "index", recentPoint(1))
	ownShard.Metrics().ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(0).Sum().DataPoints().At(0).Attributes().PutStr("shard", "0")
	must(t, c.single.postOTLP("/v1/metrics", ownShard))
	c.expectFailure(`sum(events_total)`, v1.Range{}, "of its own")
}

func TestThanosReadsChunksIfAllowed(t *testing.T) {
	c := startCluster(t, "--thanos.allow-chunks")
	c.expectSame(`clamp_max(queue_depth, scalar(queue_limit))`, `histogram_quantile(scalar(queue_limit) / 1000, payload)`)
}

func TestThanosWithNodesDown(t *testing.T) {
	c := startCluster(t)
	const all = `sum(increase(requests_total[3h]))`

	// Queries go on while each replica in turn is stopped or killed, and comes back.
	for _, end := range []func(*process){(*process).stop, (*process).kill} {
		for _, replica := range c.pair {
			var asking sync.WaitGroup
			asking.Go(func() {
				for gone := replica.exited; ; {
					got, _, err := c.thanosQuery.numbersOf(all, c.ways()[1])
					for _, total := range got {
						if total != c.requests {
							t.Errorf("%s is %g, want %g", all, total, c.requests)
						}
					}
					if err != nil || len(got) != 1 {
						t.Errorf("while a replica ended: %v, %v", got, err)
					}
					select {
					case <-gone:
						return
					default:
					}
				}
			})
			end(replica.process)
			asking.Wait()
			c.expectSame(clusterQueries...)
			replica.start()
		}
	}

	expectShardDown := func() {
		t.Helper()
		for _, query := range clusterQueries {
			for _, way := range c.ways() {
				c.expectFailure(strings.ReplaceAll(query, "MIDDLE", fmt.Sprint(c.began.Unix())), way, "Unavailable")
			}
		}
	}
	c.single.kill()
	expectShardDown()
	// It is the same once Thanos has noticed.
	c.thanosQuery.awaitLog(`update of endpoint failed.*address=` + c.single.addresses["thanos"])
	expectShardDown()
	c.expectSame(`sum(increase(requests_total{shard="0"}[5m]))`)

	c.single.start()
	c.awaitTotal(all, c.requests)
	c.pair[0].kill()
	c.pair[1].kill()
	c.expectFailure(all, c.ways()[1], "Unavailable")
	c.expectFailure(all, c.ways()[2], "Unavailable")
	c.pair[1].start()
	c.awaitTotal(all, c.requests)
}

// awaitTotal puts up with failures, but with no wrong answer.
func (c *cluster) awaitTotal(query string, want float64) {
	c.t.Helper()
	eventually(c.t, func() error {
		result, _, _, err := c.thanosQuery.api().Query(c.t.Context(), query, time.Time{})
		if err == nil {
			require.Equal(c.t, want, total(result), query)
		}
		return err
	})
}

// No node can prevent this. The docs and the example's start-up check rest on what this test shows.
func TestThanosLeavesOutAShardThatItNeverReached(t *testing.T) {
	c := startCluster(t)
	const all = `sum(increase(requests_total[3h]))`
	c.single.kill()
	c.launchThanos()
	c.thanosQuery.awaitShards(0)
	require.Less(t, c.thanosQuery.value(all), c.requests)
	require.NotContains(t, c.thanosQuery.get("/api/v1/stores"), `"shard":"1"`)

	c.single.start()
	c.thanosQuery.awaitShards(1)
	c.thanosQuery.check(all, c.requests)
}

func TestThanosWithClientCertificate(t *testing.T) {
	client := t.TempDir()
	writeCertificate(t, client)
	node := newShard(t, 0, "a")
	node.trustClient(client, "VerifyClientCertIfGiven")
	node.start()
	must(t, node.push("otlp-delta", "shop", point{time.Now().Add(-time.Minute), time.Now().Add(-5 * time.Second), 3}))

	const endpoints = "endpoints: [{address: '%s', strict: true}]\ndefault_client_config: {tls_config: {ca_file: '%s', %s}}"
	address, authority := node.addresses["thanos"], filepath.Join(node.dir, "cert.pem")
	certified := launchThanos(t, fmt.Sprintf(endpoints, address, authority, fmt.Sprintf("cert_file: '%s/cert.pem', key_file: '%[1]s/key.pem'", client)),
		"--grpc-compression=snappy")
	certified.awaitShards(0)
	certified.check(`sum(increase(events_total[5m]))`, 3)

	launchThanos(t, fmt.Sprintf(endpoints, address, authority, "")).awaitLog(`update of endpoint failed.*Unauthenticated`)
}
