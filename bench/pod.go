package main

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
)

const (
	clusterNodes, clusterNamespaces, clusterWorkloads = 50, 20, 100
	// The targets are numbered: first the nodes' kubelets, then kube-state-metrics, then the pods.
	stateMetricsTarget = clusterNodes
	firstPodTarget     = clusterNodes + 1
	mebibyte           = 1 << 20
)

var (
	podPhases       = [...]string{"Pending", "Running", "Succeeded", "Failed", "Unknown"}
	podHandlers     = [...]string{"/api/v1/orders/{id}", "/api/v1/search"}
	podStatusCodes  = [...]string{"200", "404", "500"}
	durationBuckets = [...]float64{0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, math.Inf(1)}
)

// pod is a made-up Kubernetes pod with an application and a sidecar. Its 54 series come from cAdvisor,
// kube-state-metrics and the application, and each points to the field that holds its present value.
type pod struct {
	random *rand.Rand
	series []podSeries
	// busy is how much work the pod has, where 1 is typical.
	busy       float64
	scrapes    int
	containers [2]container
	phases     [len(podPhases)]float64
	app        application

	receivedBytes, sentBytes, droppedPackets float64
}

type podSeries struct {
	labels []string
	target int
	value  *float64
}

type container struct {
	cpuSeconds, periods, throttledPeriods float64
	workingSet, rss, cache                float64
	restarts                              float64
}

// application is what the pod's own process exposes. It begins again at zero when the process restarts.
type application struct {
	cpuSeconds, goroutines float64
	requests               [len(podHandlers)][len(podStatusCodes)]float64
	buckets                [len(durationBuckets)]float64
	seconds                float64
}

type labelSet map[string]string

// with returns a copy that also has the given names and values.
func (l labelSet) with(pairs ...string) labelSet {
	more := maps.Clone(l)
	for pair := range slices.Chunk(pairs, 2) {
		more[pair[0]] = pair[1]
	}
	return more
}

// newPod makes the same pod for the same number and workload.
func newPod(number, workload int) *pod {
	p := &pod{random: rand.New(rand.NewPCG(uint64(number), 3))}
	p.busy = (0.4 + float64(workload%7)/5) * (0.8 + 0.4*p.random.Float64())
	teams := []string{"checkout", "payments", "catalog", "identity", "shipping"}
	roles := []string{"api-gateway", "backend", "event-consumer", "frontend", "scheduler"}
	team := teams[workload%len(teams)]
	deployment := fmt.Sprintf("%s-%s-%d", team, roles[workload/clusterNamespaces], workload)
	replicaSet := fmt.Sprintf("%s-%010x", deployment, rand.NewPCG(uint64(workload), 4).Uint64()>>24)
	node := p.random.IntN(clusterNodes)
	place := placement{
		deployment: deployment, replicaSet: replicaSet, node: node,
		nodeName: fmt.Sprintf("ip-10-42-%d-%d.eu-central-1.compute.internal", node/8, 17+node*3),
		hostIP:   fmt.Sprintf("10.42.%d.%d", node/8, 17+node*3),
		podIP:    fmt.Sprintf("100.64.%d.%d", number/250, 1+number%250),
		uid:      fmt.Sprintf("%s-%s-%s-%s-%s", p.hex(8), p.hex(4), p.hex(4), p.hex(4), p.hex(12)),
		labels: labelSet{
			"cluster":   "production-eu-central-1",
			"namespace": fmt.Sprintf("%s-production-%d", team, workload%clusterNamespaces/len(teams)),
			"pod":       fmt.Sprintf("%s-%s%03x", replicaSet, p.hex(2), number),
		},
	}
	p.addKubeletSeries(place)
	p.addStateSeries(place)
	p.addApplicationSeries(place, firstPodTarget+number)
	for i := range p.containers {
		p.containers[i].rss = float64((40 + p.random.IntN(400)) * mebibyte)
	}
	return p
}

// placement is a pod's names and addresses.
type placement struct {
	labels                      labelSet
	deployment, replicaSet, uid string
	node                        int
	nodeName, hostIP, podIP     string
}

func (p *pod) hex(digits int) string {
	text := make([]byte, digits)
	for i := range text {
		text[i] = "0123456789abcdef"[p.random.IntN(16)]
	}
	return string(text)
}

func (p *pod) add(target int, name string, labels labelSet, value *float64) {
	pairs := []string{"__name__", name}
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, label, labels[label])
	}
	p.series = append(p.series, podSeries{labels: pairs, target: target, value: value})
}

var containerNames = [...]string{"app", "istio-proxy"}

func (p *pod) addKubeletSeries(at placement) {
	kubelet := at.labels.with("job", "kubelet", "metrics_path", "/metrics/cadvisor", "endpoint", "https-metrics",
		"service", "kube-prometheus-stack-kubelet", "instance", at.hostIP+":10250", "node", at.nodeName)
	inContainer := func(image string) labelSet {
		id := p.hex(64)
		cgroup := "/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod" + at.uid + ".slice/cri-containerd-" + id + ".scope"
		return kubelet.with("id", cgroup, "image", image, "name", id)
	}
	images := [...]string{"123456789012.dkr.ecr.eu-central-1.amazonaws.com/" + at.deployment + ":v2.41.7", "docker.io/istio/proxyv2:1.24.2"}
	for i, name := range containerNames {
		c, labels := &p.containers[i], inContainer(images[i]).with("container", name)
		p.add(at.node, "container_cpu_usage_seconds_total", labels.with("cpu", "total"), &c.cpuSeconds)
		p.add(at.node, "container_cpu_cfs_periods_total", labels, &c.periods)
		p.add(at.node, "container_cpu_cfs_throttled_periods_total", labels, &c.throttledPeriods)
		p.add(at.node, "container_memory_working_set_bytes", labels, &c.workingSet)
		p.add(at.node, "container_memory_rss", labels, &c.rss)
		p.add(at.node, "container_memory_cache", labels, &c.cache)
	}
	sandbox := inContainer("registry.k8s.io/pause:3.10").with("interface", "eth0")
	p.add(at.node, "container_network_receive_bytes_total", sandbox, &p.receivedBytes)
	p.add(at.node, "container_network_transmit_bytes_total", sandbox, &p.sentBytes)
	p.add(at.node, "container_network_receive_packets_dropped_total", sandbox, &p.droppedPackets)
}

func (p *pod) addStateSeries(at placement) {
	state := at.labels.with("job", "kube-state-metrics", "endpoint", "http", "service", "kube-prometheus-stack-kube-state-metrics",
		"instance", "100.65.0.12:8080", "uid", at.uid)
	constant := func(name string, labels labelSet, value float64) { p.add(stateMetricsTarget, name, labels, &value) }
	constant("kube_pod_info", state.with("node", at.nodeName, "host_ip", at.hostIP, "pod_ip", at.podIP, "host_network", "false",
		"created_by_kind", "ReplicaSet", "created_by_name", at.replicaSet), 1)
	constant("kube_pod_owner", state.with("owner_kind", "ReplicaSet", "owner_name", at.replicaSet, "owner_is_controller", "true"), 1)
	constant("namespace_workload_pod:kube_pod_owner:relabel", at.labels.with("workload", at.deployment, "workload_type", "deployment"), 1)
	for i, phase := range podPhases {
		p.add(stateMetricsTarget, "kube_pod_status_phase", state.with("phase", phase), &p.phases[i])
	}
	for i, name := range containerNames {
		labels := state.with("container", name)
		cpu := labels.with("node", at.nodeName, "resource", "cpu", "unit", "core")
		memory := labels.with("node", at.nodeName, "resource", "memory", "unit", "byte")
		constant("kube_pod_container_resource_requests", cpu, 0.5/float64(1+i))
		constant("kube_pod_container_resource_requests", memory, 512*mebibyte)
		constant("kube_pod_container_resource_limits", memory, 1024*mebibyte)
		p.add(stateMetricsTarget, "kube_pod_container_status_restarts_total", labels, &p.containers[i].restarts)
	}
}

func (p *pod) addApplicationSeries(at placement, target int) {
	app := at.labels.with("job", at.deployment, "service", at.deployment, "container", containerNames[0], "endpoint", "http-metrics",
		"instance", at.podIP+":8080")
	up := 1.0
	p.add(target, "up", app, &up)
	p.add(target, "go_goroutines", app, &p.app.goroutines)
	p.add(target, "process_cpu_seconds_total", app, &p.app.cpuSeconds)
	for h, handler := range podHandlers {
		for c, code := range podStatusCodes {
			p.add(target, "http_requests_total", app.with("handler", handler, "method", "GET", "code", code), &p.app.requests[h][c])
		}
	}
	for i, bound := range durationBuckets {
		p.add(target, "http_request_duration_seconds_bucket", app.with("le", strconv.FormatFloat(bound, 'f', -1, 64)), &p.app.buckets[i])
	}
	p.add(target, "http_request_duration_seconds_sum", app, &p.app.seconds)
	p.add(target, "http_request_duration_seconds_count", app, &p.app.buckets[len(durationBuckets)-1])
}

// advance moves the values on by one scrape interval.
func (p *pod) advance() {
	const pendingScrapes, scrapesPerRestart = 2, 2000
	r := p.random
	p.scrapes++
	p.phases = [len(podPhases)]float64{}
	if p.scrapes <= pendingScrapes {
		p.phases[slices.Index(podPhases[:], "Pending")] = 1
	} else {
		p.phases[slices.Index(podPhases[:], "Running")] = 1
	}
	if r.IntN(scrapesPerRestart) == 0 {
		p.app = application{}
		p.containers[0].restarts++
	}
	work := p.busy * (0.7 + 0.6*r.Float64())
	for i := range p.containers {
		p.containers[i].advance(r, work/float64(1+3*i))
	}
	p.receivedBytes += math.Round(work * 900_000)
	p.sentBytes += math.Round(work * (2_000_000 + 500_000*r.Float64()))
	if r.IntN(50) == 0 {
		p.droppedPackets++
	}
	p.app.advance(r, work)
}

func (c *container) advance(r *rand.Rand, work float64) {
	const page = 4096
	// The kernel counts CPU time in microseconds, and memory in pages.
	c.cpuSeconds = math.Round((c.cpuSeconds+6*work)*1e6) / 1e6
	c.periods += float64(280 + r.IntN(21))
	if work > 1 {
		c.throttledPeriods += float64(r.IntN(40))
	}
	c.rss = max(c.rss+float64((r.IntN(201)-98)*page), 16*mebibyte)
	if r.IntN(10) == 0 {
		c.cache += float64(r.IntN(64) * page)
	}
	c.workingSet = c.rss + c.cache
}

func (a *application) advance(r *rand.Rand, work float64) {
	a.cpuSeconds = math.Round((a.cpuSeconds+5.8*work)*100) / 100
	a.goroutines = float64(40 + int(20*work) + r.IntN(4))
	for range int(60 * work) {
		code := 0
		switch chance := r.Float64(); {
		case chance < 0.01:
			code = 2
		case chance < 0.05:
			code = 1
		}
		a.requests[r.IntN(len(podHandlers))][code]++
		seconds := 0.06 * math.Exp(1.2*r.NormFloat64())
		a.seconds += seconds
		for i, bound := range durationBuckets {
			if seconds <= bound {
				a.buckets[i]++
			}
		}
	}
}
