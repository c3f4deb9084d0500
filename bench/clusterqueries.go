package main

import (
	"strings"
	"time"
)

// The tolerances for VictoriaMetrics. It does not scale down the rate of a series that covers only a
// part of the window, so each pod adds about one window's worth of events to a sum of rates.
const (
	rateTolerance = 0.08
	// edgeTolerance is for rates of single pods, some of which live for only a few windows.
	edgeTolerance = 0.5
)

// clusterQuestions are shaped like the Kubernetes and node mixins, service dashboards and SLO rules.
func clusterQuestions(from, to time.Time) []question {
	expand := strings.NewReplacer(
		"$cpu", `container_cpu_usage_seconds_total{job="kubelet",metrics_path="/metrics/cadvisor",image!=""}`,
		"$memory", `container_memory_working_set_bytes{job="kubelet",metrics_path="/metrics/cadvisor",container!="",image!=""}`,
		"$buckets", "http_request_duration_seconds_bucket",
		"$errors", `http_requests_total{code=~"5.."}`,
		"$owner", "namespace_workload_pod:kube_pod_owner:relabel",
		"$namespace", `namespace="payments-production-1"`,
	).Replace
	panel := func(name string, tolerance float64, query string) question {
		return rangeQuestion(name, expand(query), from, to, time.Minute, tolerance).likePrometheus()
	}
	rule := func(name string, tolerance float64, query string) question {
		return instantQuestion("rule: "+name, expand(query), to, tolerance).likePrometheus()
	}
	return []question{
		panel("sum of rate", rateTolerance, `sum by (namespace) (rate($cpu[5m]))`),
		panel("histogram_quantile of a sum of rates", 0.02, `histogram_quantile(0.99, sum by (namespace, le) (rate($buckets[5m])))`),
		panel("sum of rate times 60", rateTolerance, `sum by (namespace, code) (rate(http_requests_total[5m]) * 60)`),
		panel("rates joined to topk of an info series", rateTolerance, `sum by (namespace, created_by_name) (rate($cpu[5m])
			* on (cluster, namespace, pod) group_left (created_by_name) topk by (cluster, namespace, pod)
			(1, max by (cluster, namespace, pod, created_by_name) (kube_pod_info{node!=""})))`),
		panel("avg of a ratio of gauges", roundingTolerance, `avg by (namespace) ($memory
			/ on (namespace, pod, container) kube_pod_container_resource_limits{resource="memory"})`),
		panel("count of unless", 0.02, `count by (namespace) (kube_pod_info
			unless on (namespace, pod) (rate(container_cpu_cfs_throttled_periods_total[10m]) > 0))`),
		panel("count of a comparison", roundingTolerance, `count by (namespace, phase) (kube_pod_status_phase == 1)`),
		panel("sum of label_replace of rate", rateTolerance,
			`sum by (class) (label_replace(rate(http_requests_total[5m]), "class", "${1}xx", "code", "(.).."))`),
		panel("sum of label_join", roundingTolerance, `sum by (place) (label_join(container_memory_rss, "place", "/", "namespace", "container"))`),
		panel("sum of a gauge", roundingTolerance, `sum by (node) ($memory)`),
		panel("sum of irate", rateTolerance, `sum by (node) (irate(container_network_receive_bytes_total[5m])) * 8`),
		panel("topk of pods", roundingTolerance, `topk(10, sum by (namespace, pod) ($memory))`),
		// The maximum picks the steps at which VictoriaMetrics counts both a pod and its replacement.
		panel("subquery", 2*rateTolerance, `max_over_time(sum by (namespace) (rate($cpu[5m]))[30m:1m])`),
		panel("offset", roundingTolerance, `sum by (namespace) ($memory) / sum by (namespace) ($memory offset 1h)`),
		panel("error ratio with or", 0.02, `(sum by (job) (rate($errors[5m])) or 0 * sum by (job) (up))
			/ (sum by (job) (rate(http_requests_total[5m])) > 0)`),
		panel("repeated subexpression", 0.02, `(sum by (namespace) (rate(http_requests_total[5m])) - sum by (namespace) (rate($errors[5m])))
			/ sum by (namespace) (rate(http_requests_total[5m]))`),
		panel("join with one narrow side", rateTolerance, `sum by (workload) (rate(container_network_transmit_bytes_total[5m])
			* on (namespace, pod) group_left (workload) $owner{$namespace})`),
		panel("requests of running pods", roundingTolerance, `sum by (namespace) (kube_pod_container_resource_requests{resource="cpu"}
			* on (namespace, pod) group_left () max by (namespace, pod) (kube_pod_status_phase{phase=~"Pending|Running"} == 1))`),
		panel("mean latency", 0.02, `sum by (job) (rate(http_request_duration_seconds_sum[5m]))
			/ sum by (job) (rate(http_request_duration_seconds_count[5m]))`),
		panel("quantile of avg_over_time", 1e-3, `quantile by (namespace) (0.9, avg_over_time(go_goroutines[10m]))`),
		panel("CPU of one namespace's pods", edgeTolerance, `sum by (pod) (rate(container_cpu_usage_seconds_total{$namespace}[5m]))`),
		panel("each series of a gauge", roundingTolerance, `$memory`),
		// Onset's increase is exact, and Prometheus extrapolates.
		rangeQuestion("ratio of increases", `sum by (namespace) (increase(container_cpu_cfs_throttled_periods_total[5m]))
			/ sum by (namespace) (increase(container_cpu_cfs_periods_total[5m]))`, from, to, time.Minute, 0.02),
		rule("burn rate over two windows", rateTolerance, `sum by (namespace) (rate($errors[1h])) / sum by (namespace) (rate(http_requests_total[1h])) > 0.001
			and sum by (namespace) (rate($errors[5m])) / sum by (namespace) (rate(http_requests_total[5m])) > 0.001`),
		rule("latency quantile", rateTolerance, `histogram_quantile(0.9, sum by (job, le) (rate($buckets[5m])))`),
		rule("memory of each container with its node", roundingTolerance, `$memory * on (cluster, namespace, pod) group_left (host_ip)
			topk by (cluster, namespace, pod) (1, max by (cluster, namespace, pod, host_ip) (kube_pod_info{node!=""}))`),
		rule("restarted containers", roundingTolerance, `count by (namespace) (max_over_time(kube_pod_container_status_restarts_total[1h]) > 0)`),
	}
}
