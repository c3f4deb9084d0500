package main

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

const day = 24 * time.Hour

// settledDay is the start of the latest UTC day whose blocks Onset merges into one. Onset waits for
// late samples during the first three hours of the next day.
func settledDay() time.Time {
	const lateSamples = 3 * time.Hour
	return time.Now().Add(-lateSamples).Truncate(day).Add(-day)
}

const (
	// scrapeInterval is the milliseconds between the samples of the made-up targets that are queried.
	scrapeInterval = 30_000
	scrapesPerHour = 3_600_000 / scrapeInterval
)

// scrapeTime is the time of a target's nth scrape. Each target has its own offset within the interval,
// and each scrape is a few milliseconds late.
func scrapeTime(from time.Time, target, n int) int64 {
	const mostLate = 10
	offset := 1 + rand.NewPCG(uint64(target), 0).Uint64()%(scrapeInterval-mostLate-1)
	late := rand.NewPCG(uint64(target), uint64(n+1)).Uint64() % mostLate
	return from.UnixMilli() + int64(n)*scrapeInterval + int64(offset+late)
}

// backlog is hours or months of samples, as requests that are pushed in time order as fast as a server takes them.
type backlog struct {
	protocol protocol
	passes   [][][]byte
	// passesPerFlush says how often Onset is made to flush, which it would do by the clock in real time.
	passesPerFlush int
	// flushesAll leaves nothing in Onset's head. Otherwise the passes since the last flush stay there.
	flushesAll bool
	samples    int
	from, to   time.Time
}

// addPass encodes requests of about the usual size. The series of one group share a request.
func (b *backlog) addPass(groups [][]series) {
	var requests [][]byte
	var batch []series
	inBatch := 0
	for i, group := range groups {
		batch = append(batch, group...)
		for _, s := range group {
			inBatch += len(s.samples)
		}
		if inBatch >= samplesPerRequest || i == len(groups)-1 {
			// The copy drops the encoder's spare capacity, which is several times the request.
			requests = append(requests, slices.Clone(b.protocol.encode(batch)))
			b.samples += inBatch
			batch, inBatch = batch[:0], 0
		}
	}
	b.passes = append(b.passes, requests)
}

func (b *backlog) push(s *server) error {
	for i, pass := range b.passes {
		if i > 0 && i%b.passesPerFlush == 0 {
			if err := s.flush(); err != nil {
				return err
			}
		}
		if err := s.send(b.protocol, pass); err != nil {
			return err
		}
	}
	s.settle()
	if b.flushesAll {
		return s.flush()
	}
	return nil
}

// flush makes Onset write its head to a block, and does nothing to the peers.
func (s *server) flush() error {
	if s.name != onset {
		return nil
	}
	dir, err := s.snapshot()
	if err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

// load starts a server, pushes everything, and reports what that cost until the server was idle again.
// It then has VictoriaMetrics merge all that it has, which is not counted.
func (b *backlog) load(s *server) error {
	if err := s.start(noTargets, false); err != nil {
		return err
	}
	cpu, err := s.cpuPerSample(func() (int64, error) {
		if err := b.push(s); err != nil {
			return 0, err
		}
		return int64(b.samples), s.awaitIdle()
	})
	if err != nil {
		return err
	}
	s.report(cpuFigure+", with flushes", cpu)
	if err := s.reportPeakMemory("loading"); err != nil {
		return err
	}
	if s.name == victoria {
		return s.forceMerge()
	}
	return nil
}

// examine loads each server, times the questions, and reports memory and disk.
func (b *backlog) examine(servers []*server, e *examiner) error {
	if err := forEach(servers, b.load); err != nil {
		return err
	}
	if err := forEach(servers, (*server).resetPeakMemory); err != nil {
		return err
	}
	if err := e.ask(servers, ""); err != nil {
		return err
	}
	return forEach(servers, func(s *server) error {
		peakErr := s.reportPeakMemory("answering")
		size, err := s.bytesAtRest(b.samples)
		s.report(diskFigure, size)
		return errors.Join(peakErr, err)
	})
}
