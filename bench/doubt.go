package main

import (
	"context"
	"log"
)

// longCounted makes a counter too large to have been counted since its last sample.
const longCounted = 1e7

// The faults make every sample but the first doubtful.

func renewsStart(s sample, n int) sample {
	s.value += longCounted
	if n > 0 {
		s.start = s.time - 1000 - int64(n*n*379%9000)
	}
	return s
}

func dips(s sample, n int) sample {
	s.value += longCounted - float64(n%2*100)
	return s
}

func takesTurns(s sample, n int) sample {
	s.start -= int64(n % 2 * 600_000)
	s.value += longCounted * float64(2-n%2)
	return s
}

// costOfDoubt gives Onset the same counters from a faulty sender and from an honest one.
func costOfDoubt(fault func(s sample, n int) sample) preparation {
	const passes = warmUpPasses + 24
	return func(context.Context, *lab) (measure, error) {
		honest := load{protocol: remoteWrite2, shape: shape{starts: true}, samplesPerSeries: 1}
		faulty := honest
		faulty.fault = fault
		loads := [2]*pushes{faulty.encode(pushedSeries, passes), honest.encode(pushedSeries, passes)}
		return onTwins(func(twins [2]*server) ([]figure, error) {
			var costs [2]costs
			if err := pushInTurns(twins, loads, &costs); err != nil {
				return nil, err
			}
			log.Printf("faulty %+v, honest %+v", costs[0], costs[1])
			return []figure{
				{"CPU of a faulty sender over an honest one", costs[0].cpu / costs[1].cpu},
				{"memory of a faulty sender over an honest one", costs[0].memory / costs[1].memory},
			}, nil
		}), nil
	}
}
