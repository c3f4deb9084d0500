package rwexport

import (
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/temporality"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Why points are skipped.
const (
	skippedRelabelled    = "relabelled"
	skippedNative        = "native_histograms_off"
	skippedCustomBuckets = "custom_buckets_in_1.0"
	skippedLoneExemplar  = "exemplar_without_sample"
)

// protocol is the export.Protocol of one destination.
type protocol struct {
	*settings
	*client
	sums     temporality.ToCumulative
	zeros    zeros
	families families
	round    round
	builder  labels.ScratchBuilder
}

func newProtocol(name string, s *settings) (export.Protocol, error) {
	c, err := newClient(name, s)
	if err != nil {
		return nil, err
	}
	return &protocol{
		settings: s, client: c, round: newRound(s), families: newFamilies(s),
		zeros: zeros{maxAge: s.ZeroMaxAge.Milliseconds()},
	}, nil
}

func (p *protocol) Add(r *metric.Record) export.Fill {
	p.round.beginRecord()
	entries := p.wanted(r.Entries)
	if !p.RawDeltas {
		entries = p.sums.Convert(entries)
	}
	for i := range entries {
		p.addEntry(&entries[i])
	}
	if p.SendExemplars {
		for _, e := range r.Exemplars {
			if s, ok := p.seriesOf(e.Series); ok {
				p.round.addExemplar(s.carrierOf(e.Exemplar), e.Exemplar)
			}
		}
	}
	return p.round.fill()
}

// wanted leaves out amended samples too: they were sent already, and no message can change them.
func (p *protocol) wanted(entries []metric.Entry) []metric.Entry {
	kept, relabelled := 0, 0
	for i := range entries {
		e := &entries[i]
		if e.Arrival == metric.Amended {
			continue
		}
		if _, ok := p.seriesOf(e.Series); !ok {
			relabelled++
			continue
		}
		if kept < i {
			entries[kept] = *e
		}
		kept++
	}
	p.round.skip(skippedRelabelled, relabelled)
	return entries[:kept]
}

func (p *protocol) addEntry(e *metric.Entry) {
	s, _ := p.seriesOf(e.Series)
	late := e.Arrival != metric.Newest
	p.families.note(s)
	var before metric.Histogram
	if e.Previous != nil && !late {
		before = e.Previous.Histogram
	}
	if p.zeros.maxAge > 0 && !late {
		if zero, ok := p.zeros.before(s, e); ok {
			p.addSample(s, &zero, metric.Provenance{}, before, false)
			before = zero.Histogram
		}
	}
	var provenance metric.Provenance
	if p.isV2() {
		provenance = starts.ProvenanceOf(e.Previous, &e.Sample)
	}
	p.addSample(s, &e.Sample, provenance, before, late)
}

// addSample takes the histogram that the series had before, if any.
func (p *protocol) addSample(s series, sample *metric.Sample, provenance metric.Provenance, before metric.Histogram, late bool) {
	pt := queuedSample{series: s, start: sample.Start, time: sample.Time, value: sample.Value, histogram: sample.Histogram, provenance: provenance, late: late}
	if pt.histogram.IsZero() && before.IsZero() {
		p.round.add(pt)
		return
	}
	if p.ConvertNHCBToClassic && p.addAsClassic(pt, before) {
		return
	}
	shape := pt.histogram
	if sample.IsStale() {
		shape, pt.histogram = before, staleHistogram(before)
	}
	switch {
	case shape.IsZero() || p.isV2():
		p.round.add(pt)
	case !p.SendNativeHistograms:
		p.round.skip(skippedNative, 1)
	case hasCustomBuckets(shape):
		p.round.skip(skippedCustomBuckets, 1)
	default:
		p.round.add(pt)
	}
}

func (p *protocol) Take() export.Round {
	round := p.round.take()
	if metadata := p.families.takeIfDue(time.Now()); len(metadata) > 0 {
		round.Lanes = append(round.Lanes, metadata)
	}
	return round
}
