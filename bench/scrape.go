package main

import (
	"context"
	"errors"
	"time"
)

// newPrograms makes one program for all targets, or with churn some that differ.
func newPrograms(style pageStyle, versions int) []program {
	const varied = 100
	programs := []program{newProgram(0, style, versions)}
	for style.churn && len(programs) < varied {
		programs = append(programs, newProgram(len(programs), style, versions))
	}
	return programs
}

// scrapeCPU has Prometheus keep starts if prometheusStarts is set.
func scrapeCPU(style pageStyle, prometheusStarts bool) preparation {
	const targets, warmUp, measured = 100, 5, 10
	return func(ctx context.Context, _ *lab) (measure, error) {
		programs := newPrograms(style, 2*(warmUp+measured))
		return oneByOne(func(s *server) ([]figure, error) {
			if s.name == victoria && (style.format.beyondVictoria || !prometheusStarts) {
				return nil, errNotApplicable
			}
			f := newFleet(targets, programs, style.format)
			defer f.Close()
			if err := s.start(f.config(time.Second), prometheusStarts); err != nil {
				return nil, err
			}
			if err := f.awaitRounds(ctx, warmUp); err != nil {
				return nil, err
			}
			cpu, err := s.cpuPerSample(func() (int64, error) {
				before := f.served.Load()
				err := f.awaitRounds(ctx, warmUp+measured)
				return (f.served.Load() - before) * seriesPerPage, err
			})
			if err == nil {
				err = s.expect("sum("+firstFamily+")", time.Time{}, f.finish())
			}
			if err == nil && style.format.starts {
				err = s.expectStarts(time.Time{}, targets*seriesPerFamily)
			}
			return []figure{{cpuFigure, cpu}}, errors.Join(err, f.expectStored(s))
		}), nil
	}
}

const memoryFigure = "peak resident bytes a series"

func scrapeMemory(style pageStyle) preparation {
	const targets, rounds = 1000, 6
	return func(ctx context.Context, _ *lab) (measure, error) {
		programs := newPrograms(style, 2*rounds)
		return oneByOne(func(s *server) ([]figure, error) {
			f := newFleet(targets, programs, style.format)
			defer f.Close()
			if err := s.start(f.config(10*time.Second), false); err != nil {
				return nil, err
			}
			if err := f.awaitRounds(ctx, rounds/2); err != nil {
				return nil, err
			}
			// Onset needs the most while it writes a block and its log defines every series again.
			if s.name == onset {
				if _, err := s.snapshot(); err != nil {
					return nil, err
				}
			}
			if err := f.awaitRounds(ctx, rounds); err != nil {
				return nil, err
			}
			peak, err := s.peakMemory()
			s.profile("heap", "heap")()
			return []figure{{memoryFigure, peak / (targets * seriesPerPage)}}, errors.Join(err, f.expectStored(s))
		}), nil
	}
}

// scrapeUntilFlushed gives the costs that Onset has in the long run. The peers cannot scrape this fast.
func scrapeUntilFlushed(exports bool) preparation {
	const targets, mostRounds, roundsAfter = 500, 600, 10
	return func(ctx context.Context, _ *lab) (measure, error) {
		programs := newPrograms(pageStyle{format: classicText}, mostRounds)
		return oneByOne(func(s *server) ([]figure, error) {
			if s.name != onset {
				return nil, errNotApplicable
			}
			f, d := newFleet(targets, programs, classicText), newDestination()
			defer f.Close()
			defer d.Close()
			config := f.config(time.Second)
			if exports {
				config += d.config()
			}
			if err := s.start(config, true); err != nil {
				return nil, err
			}
			cpu, err := s.cpuPerSample(func() (int64, error) {
				err := s.awaitBlocks(mostRounds*time.Second, func(blocks int) bool { return blocks > 0 })
				if err == nil {
					err = f.awaitRounds(ctx, int(f.served.Load())/targets+roundsAfter)
				}
				return f.served.Load() * seriesPerPage, err
			})
			behind := d.scrapesBehind(f)
			peak, peakErr := s.peakMemory()
			s.profile("heap", "heap")()
			figures := []figure{{cpuFigure, cpu}, {memoryFigure, peak / (targets * seriesPerPage)}, {"scrapes of each target", float64(f.served.Load() / targets)}}
			err = errors.Join(err, peakErr, f.expectStored(s))
			if exports {
				figures = append(figures, figure{"scrapes that the destination is behind", behind})
				err = errors.Join(err, d.expectDelivered(s))
			}
			return figures, err
		}), nil
	}
}
