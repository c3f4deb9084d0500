package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"
)

const (
	senders           = 4
	samplesPerRequest = 2000
	// pushInterval is the milliseconds between the samples of a pushed series.
	pushInterval = 15_000
	// putOff is the wait for the work that a server leaves until after its reply, which is part of its cost.
	putOff = 2 * time.Second
)

// send pushes passes in turn. The requests of one pass do not depend on each other's order.
func (s *server) send(p protocol, passes ...[][]byte) error {
	for _, requests := range passes {
		var all sync.WaitGroup
		errs := make([]error, senders)
		for sender := range senders {
			all.Go(func() {
				for i := sender; i < len(requests) && errs[sender] == nil; i += senders {
					_, errs[sender] = request(http.MethodPost, s.url+p.path(s.name), requests[i], p.headers...)
				}
			})
		}
		all.Wait()
		if err := errors.Join(errs...); err != nil {
			return err
		}
	}
	return nil
}

// load is counters that are pushed, half of them changing.
type load struct {
	protocol
	shape
	samplesPerSeries int
	// fault, if set, changes the nth sample of each series.
	fault func(s sample, n int) sample
}

// pushes is the requests of a load.
type pushes struct {
	load
	series int
	passes [][][]byte
	end    time.Time
	// lastFamily is the sum of the first family's last samples.
	lastFamily float64
}

func pushedLabels(i int) []string {
	instance := i / seriesPerPage
	return []string{
		"__name__", familyName(i%seriesPerPage/seriesPerFamily) + "_total", "code", fmt.Sprint(200 + i%2*300),
		"handler", fmt.Sprint("/api/v1/resource/", instance%25*100+i%seriesPerFamily/2), "instance", fmt.Sprintf("app-%d.example:8080", instance), "job", "app",
	}
}

func (l load) encode(seriesCount, passes int) *pushes {
	p := &pushes{load: l, series: seriesCount, passes: make([][][]byte, passes), end: time.Now().Truncate(time.Second)}
	first := p.end.UnixMilli() - int64(passes*l.samplesPerSeries-1)*pushInterval
	at := func(i, n int) sample {
		// Each instance has a start of its own, and each of its counters was first used a little later.
		start := first - 3_600_000 - int64(i/seriesPerPage*7919+i%seriesPerPage*31)
		s := sample{start: start, time: first + int64(n)*pushInterval, value: float64(i + i%2*((n+1)*25+(n+1)*i%23))}
		if l.fault != nil {
			s = l.fault(s, n)
		}
		return s
	}
	batches := make([][]series, passes)
	for i := range seriesCount {
		labels := pushedLabels(i)
		for pass := range passes {
			s := series{labels: labels}
			for n := pass * l.samplesPerSeries; len(s.samples) < l.samplesPerSeries; n++ {
				s.add(l.shape, at(i, n-1), at(i, n))
			}
			if labels[1] == firstFamily && pass == passes-1 {
				p.lastFamily += s.samples[l.samplesPerSeries-1].value
			}
			batches[pass] = append(batches[pass], s)
			if len(batches[pass])*l.samplesPerSeries == samplesPerRequest {
				p.passes[pass], batches[pass] = append(p.passes[pass], l.protocol.encode(batches[pass])), batches[pass][:0]
			}
		}
	}
	return p
}

const pushedSeries, warmUpPasses = 200_000, 2

// steady makes enough passes to measure by.
func (l load) steady() *pushes {
	return l.encode(pushedSeries, warmUpPasses+max(24/l.samplesPerSeries, 8))
}

// cpu starts a server, and returns its nanoseconds a sample once it knows the series.
func (p *pushes) cpu(s *server) (float64, error) {
	sendAll := func(passes [][][]byte) error {
		err := s.send(p.protocol, passes...)
		s.settle()
		time.Sleep(putOff)
		return err
	}
	if err := s.start(noTargets, true); err != nil {
		return 0, err
	}
	if err := sendAll(p.passes[:warmUpPasses]); err != nil {
		return 0, err
	}
	cpu, err := s.cpuPerSample(func() (int64, error) {
		return int64((len(p.passes) - warmUpPasses) * p.series * p.samplesPerSeries), sendAll(p.passes[warmUpPasses:])
	})
	if err != nil {
		return 0, err
	}
	return cpu, p.expectStored(s)
}

func (p *pushes) expectStored(s *server) error {
	inFamily := p.series / seriesPerPage * seriesPerFamily
	err := errors.Join(s.expect("sum("+firstFamily+")", p.end, p.lastFamily), s.expectSamples(p.end, inFamily*len(p.passes)*p.samplesPerSeries, 0))
	if err == nil && p.starts {
		err = s.expectStarts(p.end, inFamily)
	}
	return err
}

func pushCPU(l load) preparation {
	return func(context.Context, *lab) (measure, error) {
		p := l.steady()
		return oneByOne(func(s *server) ([]figure, error) {
			cpu, err := p.cpu(s)
			return []figure{{cpuFigure, cpu}}, err
		}), nil
	}
}
