// Command bench runs Onset, Prometheus and VictoriaMetrics in turn, as whole processes on loopback, with
// the same input. It checks that they agree, and prints medians and ratios. It needs Linux.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
)

// scenario is one kind of work. It returns figures of which lower is better.
type scenario struct {
	name    string
	prepare preparation
	// once marks long work whose figures hardly vary, or are medians already.
	once bool
}

// preparation makes the input, and returns what measures the servers on it.
type preparation func(context.Context, *lab) (measure, error)

// measure leaves its figures with each server.
type measure func([]*server) error

// oneByOne runs each server alone.
func oneByOne(work func(*server) ([]figure, error)) measure {
	return func(servers []*server) error {
		return forEach(servers, func(s *server) error {
			defer s.discard()
			figures, err := work(s)
			if errors.Is(err, errNotApplicable) {
				return nil
			}
			s.figures = figures
			return err
		})
	}
}

func forEach(servers []*server, work func(*server) error) error {
	for _, s := range servers {
		if err := work(s); err != nil {
			return fmt.Errorf("on %s: %w", s.name, err)
		}
	}
	return nil
}

// errNotApplicable is how a measure says that a server cannot do the work.
var errNotApplicable = errors.New("not applicable")

var scenarios = []scenario{
	{name: "scrape-text", prepare: scrapeCPU(pageStyle{format: classicText}, true)},
	{name: "scrape-created", prepare: scrapeCPU(pageStyle{format: createdLines}, true)},
	{name: "scrape-created-prometheus-starts-off", prepare: scrapeCPU(pageStyle{format: createdLines}, false)},
	{name: "scrape-inline", prepare: scrapeCPU(pageStyle{format: inlineStarts}, true)},
	{name: "scrape-protobuf", prepare: scrapeCPU(pageStyle{format: protobuf}, true)},
	{name: "scrape-churn", prepare: scrapeCPU(pageStyle{format: classicText, churn: true}, true)},
	{name: "memory-alike", prepare: scrapeMemory(pageStyle{format: classicText}), once: true},
	{name: "memory-churn", prepare: scrapeMemory(pageStyle{format: classicText, churn: true}), once: true},
	{name: "until-flushed", prepare: scrapeUntilFlushed(false), once: true},
	{name: "until-flushed-exporting", prepare: scrapeUntilFlushed(true), once: true},
	{name: "remote-write-8", prepare: pushCPU(load{protocol: remoteWrite, samplesPerSeries: 8})},
	{name: "remote-write-1", prepare: pushCPU(load{protocol: remoteWrite, samplesPerSeries: 1})},
	{name: "otlp", prepare: pushCPU(load{protocol: otlp, samplesPerSeries: 1, shape: shape{starts: true}})},
	{name: "native-histograms", prepare: nativeHistograms, once: true},
	{name: "recorded", prepare: diskAndQueries, once: true},
	{name: "recorded-one-host", prepare: diskOfOneHost, once: true},
	{name: "cluster", prepare: clusterDashboards, once: true},
	{name: "quarter", prepare: longRanges, once: true},
	{name: "native-queries", prepare: nativeHistogramQueries, once: true},
	{name: "million", prepare: lookupsAndRestarts, once: true},
	{name: "starts-counters", prepare: costOfStarts(remoteWrite2, false)},
	{name: "starts-deltas", prepare: costOfStarts(otlp, true)},
	{name: "doubt-renewed-starts", prepare: costOfDoubt(renewsStart)},
	{name: "doubt-dips", prepare: costOfDoubt(dips)},
	{name: "doubt-two-writers", prepare: costOfDoubt(takesTurns)},
}

func main() {
	log.SetFlags(log.Ltime)
	only := flag.String("run", "", "run the scenarios whose name matches this regular expression")
	which := flag.String("servers", "onset,prometheus,victoriametrics", "the servers to run")
	rounds := flag.Int("rounds", 3, "how often to run each server on each short scenario")
	profiles := flag.String("profiles", "", "a folder for Onset's CPU and heap profiles")
	binary := flag.String("onset", "", "a binary of Onset to measure, rather than building this tree")
	kept := flag.String("keep", "", "a folder in which the scenarios that time queries leave each server's data, and their requests")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *only, strings.Split(*which, ","), *rounds, &lab{profiles: *profiles, kept: *kept, binaries: map[string]string{onset: *binary}})
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, only string, names []string, rounds int, l *lab) error {
	wanted, err := regexp.Compile(only)
	if err != nil {
		return err
	}
	defer l.close()
	if err := l.open(ctx, names); err != nil {
		return err
	}
	var all results
	defer all.print(names)
	var failures []error
	for _, s := range scenarios {
		if !wanted.MatchString(s.name) || ctx.Err() != nil {
			continue
		}
		if err := s.run(ctx, l, names, rounds, &all); err != nil {
			log.Println(s.name, "failed:", err)
			failures = append(failures, fmt.Errorf("%s: %w", s.name, err))
		}
	}
	return errors.Join(failures...)
}

func (s scenario) run(ctx context.Context, l *lab, names []string, rounds int, all *results) error {
	measure, err := s.prepare(ctx, l)
	if err != nil {
		return err
	}
	if s.once {
		rounds = 1
	}
	// The servers take turns, so that a slow spell of the machine falls on all alike.
	for range rounds {
		var servers []*server
		for _, name := range names {
			servers = append(servers, l.newServer(ctx, name, s.name))
		}
		err := measure(servers)
		for _, srv := range servers {
			srv.discard()
			if err == nil && len(srv.figures) > 0 {
				log.Println(s.name, srv.name, srv.figures)
				all.add(s.name, srv.name, srv.figures)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
