package record

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// previousSamples holds each series' last sample with a value. What few samples have is kept apart, so that
// most take 32 bytes and no pointer.
type previousSamples struct {
	samples  paged.Array[previousSample]
	claims   paged.Array[int64]
	pointers paged.Array[samplePointers]
}

type previousSample struct {
	start, time int64
	value       float64
	flags       metric.Flags
	// exists is false if the series has no such sample.
	exists bool
	// The claim is 0 unless it is the start or in claims.
	claimIsStart, hasOwnClaim bool
	hasPointers               bool
}

type samplePointers struct {
	histogram metric.Histogram
	doubt     *metric.Doubt
}

// get fills a sample that is zero, and reports whether the series has one.
func (p *previousSamples) get(series uint32, dst *metric.Sample) bool {
	s := p.samples.At(series)
	if s == nil || !s.exists {
		return false
	}
	dst.Start, dst.Time, dst.Value, dst.Flags = s.start, s.time, s.value, s.flags
	switch {
	case s.claimIsStart:
		dst.Claim = s.start
	case s.hasOwnClaim:
		dst.Claim = *p.claims.At(series)
	}
	if s.hasPointers {
		pointers := p.pointers.At(series)
		dst.Histogram, dst.Doubt = pointers.histogram, pointers.doubt
	}
	return true
}

// set ignores a sample without a value.
func (p *previousSamples) set(series uint32, from *metric.Sample) {
	if !from.HasValue() {
		return
	}
	s := p.samples.Make(series)
	s.start, s.time, s.value, s.flags, s.exists = from.Start, from.Time, from.Value, from.Flags, true
	s.claimIsStart = from.Claim == from.Start
	s.hasOwnClaim = !s.claimIsStart && from.Claim != 0
	if s.hasOwnClaim {
		*p.claims.Make(series) = from.Claim
	}
	pointers := samplePointers{from.Histogram, from.Doubt}
	hasPointers := pointers != samplePointers{}
	if hasPointers || s.hasPointers {
		*p.pointers.Make(series) = pointers
	}
	s.hasPointers = hasPointers
}

func (p *previousSamples) forget(series uint32) {
	p.samples.Clear(series)
	p.pointers.Clear(series)
}
