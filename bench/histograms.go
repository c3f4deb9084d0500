package main

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/encoding/protowire"
)

const (
	histogramSeries, histogramPasses = 40_000, 120
	// The buckets grow by a factor of 2^(1/8), as client libraries' do by default.
	histogramBuckets, histogramSchema = 60, 3
	zeroThreshold                     = 0x1p-128
)

// latencies is a native histogram of the durations of requests.
type latencies struct {
	labels message
	// perInterval is the mean number of requests between two samples.
	perInterval int
	firstBucket int
	buckets     [histogramBuckets]int64
	count       int64
	sum         float64
}

// observe adds some requests, whose durations are log-normal.
func (h *latencies) observe(r *rand.Rand, requests int) {
	for range requests {
		bucket := int(histogramBuckets/2 + r.NormFloat64()*histogramBuckets/6)
		h.add(min(max(bucket, 0), histogramBuckets-1))
	}
}

func (h *latencies) add(bucket int) {
	h.buckets[bucket]++
	h.count++
	h.sum += upperBound(h.firstBucket + bucket)
}

func upperBound(bucket int) float64 { return math.Exp2(float64(bucket) / (1 << histogramSchema)) }

// encode returns the Histogram message of Remote Write 1.0.
func (h *latencies) encode(m message, time int64) message {
	var room [4 * histogramBuckets]byte
	span := message(room[:0]).varint(1, protowire.EncodeZigZag(int64(h.firstBucket))).varint(2, histogramBuckets)
	m = m.varint(1, uint64(h.count)).fixed(3, math.Float64bits(h.sum)).varint(4, protowire.EncodeZigZag(histogramSchema))
	m = m.fixed(5, math.Float64bits(zeroThreshold)).varint(6, 0).bytes(11, span)
	deltas, previous := room[:0], int64(0)
	for _, count := range h.buckets {
		deltas = protowire.AppendVarint(deltas, protowire.EncodeZigZag(count-previous))
		previous = count
	}
	return m.bytes(12, deltas).varint(15, uint64(time))
}

// histogramSender makes its requests as it goes, since all together would take a gigabyte. Each sender
// makes the same ones.
type histogramSender struct {
	random *rand.Rand
	series []latencies
}

func newHistogramSender(count int, labels func(series int) []string) *histogramSender {
	s := &histogramSender{random: rand.New(rand.NewPCG(1, 2)), series: make([]latencies, count)}
	for i := range s.series {
		h := &s.series[i]
		h.labels = message{}.pairs(1, labels(i))
		h.perInterval = []int{1, 5, 20, 100}[s.random.IntN(4)]
		h.firstBucket = -80 + s.random.IntN(24)
		for bucket := range h.buckets {
			h.add(bucket)
		}
		h.observe(s.random, 40*h.perInterval)
	}
	return s
}

// pass returns requests with the next sample of each series.
func (s *histogramSender) pass(timeOf func(series int) int64) (requests [][]byte) {
	var request, series, histogram message
	for first := 0; first < len(s.series); first += samplesPerRequest {
		request = request[:0]
		for i := first; i < min(first+samplesPerRequest, len(s.series)); i++ {
			h := &s.series[i]
			h.observe(s.random, s.random.IntN(2*h.perInterval+1))
			histogram = h.encode(histogram[:0], timeOf(i))
			series = append(series[:0], h.labels...).bytes(4, histogram)
			request = request.bytes(1, series)
		}
		requests = append(requests, snappy.Encode(nil, request))
	}
	return requests
}

// expectStored checks the number of samples, and the count, the sum and the lower buckets of the first family's last.
func (s *histogramSender) expectStored(srv *server, end time.Time) error {
	const lastLowerBucket = -5 << histogramSchema
	var series, count, sum, lower float64
	for i := range s.series {
		if i%seriesPerPage >= seriesPerFamily {
			continue
		}
		h := &s.series[i]
		series, count, sum = series+1, count+float64(h.count), sum+h.sum
		for _, n := range h.buckets[:lastLowerBucket-h.firstBucket+1] {
			lower += float64(n)
		}
	}
	const all = "sum(" + firstFamily + ")"
	return errors.Join(
		srv.expectSamples(end, int(series)*histogramPasses, 0),
		srv.expect("histogram_count("+all+")", end, count),
		srv.expect("histogram_sum("+all+")", end, sum),
		srv.expect("histogram_fraction(0, 2^-5, "+all+")", end, lower/count),
	)
}

// nativeHistograms pushes half an hour of them. VictoriaMetrics does not store them as they are.
func nativeHistograms(context.Context, *lab) (measure, error) {
	end := settledDay().Add(5 * time.Hour)
	first := end.UnixMilli() - (histogramPasses-1)*pushInterval
	return oneByOne(func(s *server) ([]figure, error) {
		if s.name == victoria {
			return nil, errNotApplicable
		}
		sender := newHistogramSender(histogramSeries, pushedLabels)
		sendPasses := func(from, to int64) error {
			for pass := from; pass < to; pass++ {
				requests := sender.pass(func(int) int64 { return first + pass*pushInterval })
				if err := s.send(remoteWrite, requests); err != nil {
					return err
				}
			}
			time.Sleep(putOff)
			return nil
		}
		if err := s.start(noTargets, false); err != nil {
			return nil, err
		}
		if err := sendPasses(0, warmUpPasses); err != nil {
			return nil, err
		}
		cpu, err := s.cpuPerSample(func() (int64, error) {
			return (histogramPasses - warmUpPasses) * histogramSeries, sendPasses(warmUpPasses, histogramPasses)
		})
		if err != nil {
			return nil, err
		}
		peak, peakErr := s.peakMemory()
		s.profile("heap", "heap")()
		size, sizeErr := s.bytesAtRest(histogramPasses * histogramSeries)
		figures := []figure{{cpuFigure, cpu}, {memoryFigure, peak / histogramSeries}, {diskFigure, size}}
		return figures, errors.Join(peakErr, sizeErr, sender.expectStored(s, end))
	}), nil
}
