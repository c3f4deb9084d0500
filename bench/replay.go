package main

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"time"
)

const (
	manyHosts      = 16
	scrapesPerPass = 120
	// passesPerFlush is two hours.
	passesPerFlush = 4
)

// replay is recorded series as they would have come from some hosts, every 15 s.
type replay struct {
	backlog
	hosts     int
	firstHost checksum
}

// newReplay begins each host at another place in the recording, and gives it times of its own. Where it
// comes to the recording's end, its counters restart. It all happened on one day.
func newReplay(recorded []recordedSeries, hosts int, over protocol, as shape) *replay {
	p := &replay{hosts: hosts}
	p.protocol, p.passesPerFlush = over, passesPerFlush
	p.from = settledDay().Add(4 * time.Hour)
	p.to = p.from.Add(recordedScrapes * pushInterval * time.Millisecond)
	p.passes = make([][][]byte, recordedScrapes/scrapesPerPass)
	for host := range hosts {
		for _, job := range []string{nodeJob, serverJob} {
			ofJob := slices.DeleteFunc(slices.Clone(recorded), func(s recordedSeries) bool { return s.Job != job })
			for some := range slices.Chunk(ofJob, 100) {
				p.add(host, some, as)
			}
		}
	}
	return p
}

// add puts a request with the given series of a host into each pass.
func (p *replay) add(host int, recorded []recordedSeries, as shape) {
	batches := make([][]series, len(p.passes))
	for _, r := range recorded {
		labels, began := r.labels(fmt.Sprint("host-", host)), p.from.UnixMilli()+int64(1+host*911)
		previous := sample{start: began - pushInterval/2, time: began - pushInterval/2}
		for pass := range p.passes {
			s := series{labels: labels}
			for scrape := pass * scrapesPerPass; scrape < (pass+1)*scrapesPerPass; scrape++ {
				current := sample{start: previous.start, time: began + int64(scrape*pushInterval)}
				current.value = r.Values[(scrape+host*recordedScrapes/p.hosts)%recordedScrapes]
				if math.IsNaN(current.value) {
					continue
				}
				if current.value < previous.value {
					current.start, previous.value = current.time-pushInterval/2, 0
				}
				s.add(as, previous, current)
				previous = current
				if host == 0 {
					p.firstHost.add(current.time, s.samples[len(s.samples)-1].value)
				}
			}
			p.samples += len(s.samples)
			if len(s.samples) > 0 {
				batches[pass] = append(batches[pass], s)
			}
		}
	}
	for pass, batch := range batches {
		p.passes[pass] = append(p.passes[pass], p.protocol.encode(batch))
	}
}

// play starts a server and sends it everything, and returns the nanoseconds of CPU that each sample took.
// Onset is left as it would stand after those hours, with the last two in memory, and VictoriaMetrics at
// its best, with all merged. That last merge is not counted.
func (p *replay) play(s *server) (float64, error) {
	if err := s.start(noTargets, true); err != nil {
		return 0, err
	}
	cpu, err := s.cpuPerSample(func() (int64, error) {
		if err := p.push(s); err != nil {
			return 0, err
		}
		return int64(p.samples), s.awaitMerges()
	})
	if err == nil && s.name == victoria {
		err = s.forceMerge()
	}
	return cpu, err
}

// expectStored checks the number of samples and, except in VictoriaMetrics, which rounds, every bit of one host's.
func (p *replay) expectStored(s *server) error {
	reply, err := s.get(route("query", "query", `{instance="host-0"}[1d]`, "time", fmt.Sprint(p.to.Unix())))
	if err != nil {
		return err
	}
	result, err := readResult(reply)
	var stored checksum
	for _, series := range result {
		for at, value := range series.points {
			stored.add(at, value)
		}
	}
	if stored.samples != p.firstHost.samples || stored != p.firstHost && s.name != victoria {
		return errors.Join(err, fmt.Errorf("the first host's samples add up to %+v, want %+v", stored, p.firstHost))
	}
	return s.expect(`sum(count_over_time(node_cpu_seconds_total{cpu="0",mode="idle"}[1d]))`, p.to, float64(p.hosts*recordedScrapes))
}

// checksum is the same for any order of samples.
type checksum struct{ samples, hashes uint64 }

var checksumSeed = maphash.MakeSeed()

func (c *checksum) add(at int64, value float64) {
	c.samples++
	c.hashes += maphash.Comparable(checksumSeed, [2]uint64{uint64(at), math.Float64bits(value)})
}
