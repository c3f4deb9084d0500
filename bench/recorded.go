package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const diskFigure = "bytes a sample at rest"

func diskAndQueries(ctx context.Context, l *lab) (measure, error) {
	r, err := loadRecording(ctx, l)
	if err != nil {
		return nil, err
	}
	p := newReplay(r.Series, manyHosts, remoteWrite, shape{})
	graph := func(name, query string, tolerance float64) question {
		return rangeQuestion(name, query, p.from.Add(time.Hour), p.to, 2*time.Minute, tolerance)
	}
	const buckets, gauges = "prometheus_http_request_duration_seconds_bucket", "node_scrape_collector_duration_seconds"
	overTime := func(aggregation, function, parameter string) question {
		query := fmt.Sprintf("%s by (collector) (%s_over_time(%s%s[10m]))", aggregation, function, parameter, gauges)
		return graph(fmt.Sprintf("%s of %s_over_time", aggregation, function), query, 1e-6)
	}
	e := newExaminer(
		graph("sum of rate", "sum by (instance) (rate("+buckets+"[5m]))", 0.02),
		graph("sum of increase", "sum by (handler) (increase(prometheus_http_response_size_bytes_bucket[1h]))", 0.02),
		overTime("max", "max", ""),
		graph("histogram_quantile of rate", "histogram_quantile(0.9, sum by (handler, le) (rate("+buckets+"[5m])))", 0.05),
		overTime("min", "min", ""),
		overTime("avg", "avg", ""),
		overTime("sum", "sum", ""),
		overTime("sum", "count", ""),
		overTime("sum", "last", ""),
		overTime("max", "quantile", "0.9, "),
		overTime("max", "stddev", ""),
		graph("sum of a gauge", "sum by (collector) ("+gauges+")", 1e-6),
		graph("rate of each series", "rate(prometheus_http_request_duration_seconds_sum[5m])", 0.05),
	)
	return func(servers []*server) error {
		err := forEach(servers, func(s *server) error {
			cpu, err := p.play(s)
			s.report(cpuFigure+", with flushes", cpu)
			if err != nil {
				return err
			}
			return s.awaitIdle()
		})
		if err != nil {
			return err
		}
		if err := e.ask(servers, ""); err != nil {
			return err
		}
		return forEach(servers, func(s *server) error {
			size, err := s.bytesAtRest(p.samples)
			s.report(diskFigure, size)
			return errors.Join(err, p.expectStored(s))
		})
	}, nil
}

// diskOfOneHost shows how much of the data's smallness is owed to hosts that share a recording.
func diskOfOneHost(ctx context.Context, l *lab) (measure, error) {
	r, err := loadRecording(ctx, l)
	if err != nil {
		return nil, err
	}
	p := newReplay(r.Series, 1, remoteWrite, shape{})
	return oneByOne(func(s *server) ([]figure, error) {
		if _, err := p.play(s); err != nil {
			return nil, err
		}
		size, err := s.bytesAtRest(p.samples)
		return []figure{{diskFigure, size}}, errors.Join(err, p.expectStored(s))
	}), nil
}
