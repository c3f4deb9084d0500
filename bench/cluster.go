package main

import (
	"context"
	"math"
	"math/rand/v2"
	"time"
)

const (
	clusterPods    = 1000
	clusterScrapes = 6 * scrapesPerHour
	// scrapesPerPush is how many samples of a series share a request. A Prometheus that keeps up sends
	// one, but parsing the long labels that often would take the peers many minutes.
	scrapesPerPush = 10
)

var staleMarker = math.Float64frombits(0x7ff0000000000002)

// clusterDashboards asks what dashboards and rules ask of a Kubernetes cluster whose pods come and go.
func clusterDashboards(context.Context, *lab) (measure, error) {
	b := newClusterBacklog()
	e := newExaminer(clusterQuestions(b.from, b.to)...)
	e.patience = time.Second
	return func(servers []*server) error { return b.examine(servers, e) }, nil
}

// cluster is a fixed number of replicas, each filled by one pod after another.
type cluster struct {
	backlog
	random   *rand.Rand
	podsMade int
}

type replica struct {
	workload int
	pod      *pod
	// replacedAt is the first scrape that no longer finds the pod.
	replacedAt int
}

func newClusterBacklog() *backlog {
	c := &cluster{random: rand.New(rand.NewPCG(5, 6))}
	c.protocol, c.passesPerFlush = remoteWrite, 2*scrapesPerHour/scrapesPerPush
	c.from = settledDay().Add(6 * time.Hour)
	c.to = c.from.Add(clusterScrapes * scrapeInterval * time.Millisecond)
	replicas := make([]replica, clusterPods)
	for i := range replicas {
		replicas[i].workload = i % clusterWorkloads
		c.replacePod(&replicas[i], c.random.IntN(2*scrapesPerHour))
	}
	for first := 0; first < clusterScrapes; first += scrapesPerPush {
		var scraped [][]series
		for i := range replicas {
			scraped = append(scraped, c.scrapeReplica(&replicas[i], first, first+scrapesPerPush))
		}
		c.addPass(scraped)
	}
	return &c.backlog
}

// replacePod starts a pod that lasts until the given scrape. None is replaced in the first or last
// minutes, because the servers disagree on whether a series with so few samples has a rate.
func (c *cluster) replacePod(r *replica, until int) {
	const margin = scrapesPerHour / 6
	r.pod, r.replacedAt = newPod(c.podsMade, r.workload), max(until, margin)
	if until > clusterScrapes-margin {
		r.replacedAt = clusterScrapes
	}
	c.podsMade++
}

// scrapeReplica returns the samples of some scrapes. A pod that is replaced ends with stale markers.
func (c *cluster) scrapeReplica(r *replica, first, end int) []series {
	if r.replacedAt >= end {
		return c.scrapePod(r.pod, first, end)
	}
	replacedAt := r.replacedAt
	ended := c.scrapePod(r.pod, first, replacedAt)
	for i, s := range r.pod.series {
		ended[i].samples = append(ended[i].samples, sample{time: scrapeTime(c.from, s.target, replacedAt), value: staleMarker})
	}
	c.replacePod(r, replacedAt+3*scrapesPerHour/2+c.random.IntN(scrapesPerHour))
	return append(ended, c.scrapePod(r.pod, replacedAt, end)...)
}

func (c *cluster) scrapePod(p *pod, first, end int) []series {
	scraped := make([]series, len(p.series))
	for i, s := range p.series {
		scraped[i] = series{labels: s.labels, samples: make([]sample, 0, end-first+1)}
	}
	for n := first; n < end; n++ {
		p.advance()
		for i, s := range p.series {
			scraped[i].samples = append(scraped[i].samples, sample{time: scrapeTime(c.from, s.target, n), value: *s.value})
		}
	}
	return scraped
}
