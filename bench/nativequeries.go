package main

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	queriedHistograms, histogramsPerPod = 2000, 10
	histogramScrapes                    = 4 * scrapesPerHour
)

// nativeHistogramQueries leaves out VictoriaMetrics, which does not store them as they are.
func nativeHistogramQueries(context.Context, *lab) (measure, error) {
	b := newHistogramBacklog()
	const rates = "rate(http_request_duration_seconds[5m])"
	panel := func(name, query string) question {
		return rangeQuestion(name, query, b.from, b.to, time.Minute, roundingTolerance)
	}
	e := newExaminer(
		panel("quantile of a sum of rates", "histogram_quantile(0.99, sum("+rates+"))"),
		panel("quantile of sums of rates by job", "histogram_quantile(0.9, sum by (job) ("+rates+"))"),
		panel("quantile of each series' rate", "histogram_quantile(0.9, "+rates+")"),
		panel("fraction of sums of rates", "histogram_fraction(0, 0.05, sum by (handler) ("+rates+"))"),
		panel("average of sums of rates", "histogram_avg(sum by (job) ("+rates+"))"),
		panel("sum of counts of rates", "sum by (job) (histogram_count("+rates+"))"),
		// Onset's increase is exact, and Prometheus extrapolates.
		rangeQuestion("quantile of sums of increases", "histogram_quantile(0.5, sum by (job) (increase(http_request_duration_seconds[1h])))",
			b.from.Add(time.Hour), b.to, time.Minute, 0.01),
	)
	e.patience = time.Second
	return func(servers []*server) error {
		able := slices.DeleteFunc(slices.Clone(servers), func(s *server) bool { return s.name == victoria })
		return b.examine(able, e)
	}, nil
}

func newHistogramBacklog() *backlog {
	b := &backlog{protocol: remoteWrite, passesPerFlush: 2 * scrapesPerHour, samples: queriedHistograms * histogramScrapes}
	b.from = settledDay().Add(6 * time.Hour)
	b.to = b.from.Add(histogramScrapes * scrapeInterval * time.Millisecond)
	sender := newHistogramSender(queriedHistograms, func(i int) []string {
		pod := i / histogramsPerPod
		job := fmt.Sprint("checkout-backend-", pod%20)
		return []string{
			"__name__", "http_request_duration_seconds", "cluster", "production-eu-central-1",
			"handler", fmt.Sprint("/api/v1/resource/", i%histogramsPerPod), "instance", fmt.Sprintf("100.64.0.%d:8080", pod),
			"job", job, "namespace", "checkout-production", "pod", fmt.Sprintf("%s-7c9f6d58b4-%05x", job, pod),
		}
	})
	for n := range histogramScrapes {
		b.passes = append(b.passes, sender.pass(func(i int) int64 { return scrapeTime(b.from, i/histogramsPerPod, n) }))
	}
	return b
}
