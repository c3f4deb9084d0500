package main

import (
	"context"
	"errors"
	"log"
	"slices"
	"time"
)

// costOfStarts gives Onset the same counters with and without starts: many for CPU and memory, and
// the recorded ones for disk.
func costOfStarts(over protocol, delta bool) preparation {
	const passes = warmUpPasses + 48
	return func(ctx context.Context, l *lab) (measure, error) {
		r, err := loadRecording(ctx, l)
		if err != nil {
			return nil, err
		}
		counters := slices.DeleteFunc(r.Series, func(s recordedSeries) bool { return !s.isCounter() })
		var many [2]*pushes
		var recorded [2]*replay
		for i, as := range []shape{{delta: delta, starts: true}, {delta: delta}} {
			many[i], recorded[i] = load{protocol: over, shape: as, samplesPerSeries: 1}.encode(pushedSeries, passes), newReplay(counters, manyHosts/4, over, as)
		}
		return onTwins(func(twins [2]*server) ([]figure, error) {
			var costs [2]costs
			if err := pushInTurns(twins, many, &costs); err != nil {
				return nil, err
			}
			for i, twin := range twins {
				var err error
				if costs[i].disk, err = diskOf(twin, recorded[i]); err != nil {
					return nil, err
				}
			}
			with, without := costs[0], costs[1]
			log.Printf("with starts %+v, without %+v", with, without)
			return []figure{
				{"CPU with starts over without", with.cpu / without.cpu},
				{"memory with starts over without", with.memory / without.memory},
				{"disk with starts over without", with.disk / without.disk},
			}, nil
		}), nil
	}
}

// onTwins runs work on two Onsets, and leaves out the peers.
func onTwins(work func(twins [2]*server) ([]figure, error)) measure {
	return oneByOne(func(s *server) ([]figure, error) {
		if s.name != onset {
			return nil, errNotApplicable
		}
		twin := s.twin()
		defer twin.discard()
		return work([2]*server{s, twin})
	})
}

type costs struct{ cpu, memory, disk float64 }

// pushInTurns feeds two servers a few requests at a time. The machine's speed wanders by more than starts
// cost, so it must fall on both alike.
func pushInTurns(twins [2]*server, loads [2]*pushes, costs *[2]costs) error {
	const requestsPerTurn = 5 * senders
	for i, s := range twins {
		if err := s.start(noTargets, true); err != nil {
			return err
		}
		if err := s.send(loads[i].protocol, loads[i].passes[:warmUpPasses]...); err != nil {
			return err
		}
	}
	warm, err := cpuOfBoth(twins)
	if err != nil {
		return err
	}
	defer twins[0].profile("profile?seconds=10", "cpu")()
	passes := loads[0].passes
	for pass := warmUpPasses; pass < len(passes); pass++ {
		for first := 0; first < len(passes[pass]); first += requestsPerTurn {
			for turn := range twins {
				i := (pass + turn) % len(twins)
				requests := loads[i].passes[pass]
				if err := twins[i].send(loads[i].protocol, requests[first:min(first+requestsPerTurn, len(requests))]); err != nil {
					return err
				}
			}
		}
	}
	cpu, cpuErr := cpuOfBoth(twins)
	for i, s := range twins {
		memory, memoryErr := s.peakMemory()
		costs[i].cpu, costs[i].memory = float64(cpu[i]-warm[i])/float64((len(passes)-warmUpPasses)*pushedSeries), memory
		if err := errors.Join(cpuErr, memoryErr, loads[i].expectStored(s)); err != nil {
			return err
		}
	}
	return nil
}

func cpuOfBoth(twins [2]*server) ([2]time.Duration, error) {
	time.Sleep(putOff)
	first, firstErr := twins[0].cpu()
	second, secondErr := twins[1].cpu()
	return [2]time.Duration{first, second}, errors.Join(firstErr, secondErr)
}

func diskOf(s *server, recorded *replay) (float64, error) {
	s.discard()
	defer s.discard()
	if _, err := recorded.play(s); err != nil {
		return 0, err
	}
	size, err := s.bytesAtRest(recorded.samples)
	return size, errors.Join(err, recorded.expectStored(s))
}
