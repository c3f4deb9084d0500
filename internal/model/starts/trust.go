package starts

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// This file has the policy that believes every start and every fall. Format 1 knew no other.

// handOver is how long the winner of an overlap must be silent before the other is taken again.
const handOver = 5 * 60_000

// trustAll settles the parts that are not Weighed. If a bucket or the count fell, they all restart.
func trustAll(parts []Part, e *Evidence) {
	fellSince := int64(math.MinInt64)
	for i := range parts {
		p := &parts[i]
		isCounted := !p.Sample.Flags.Has(metric.SumPart|metric.Weighed) && p.Previous != nil
		if isCounted && len(parts) > 1 && p.Sample.Value < p.Previous.Value {
			fellSince = max(fellSince, p.Previous.Time)
		}
	}
	for i := range parts {
		p := &parts[i]
		switch {
		case p.Sample.Flags.Has(metric.Weighed):
		case p.Previous == nil:
			p.Reason = trustFirst(&p.Sample, p.Beginning.After, e.Page.Duration)
		default:
			// A part with a later sample than the one that fell may have seen the restart already.
			if p.Previous.Time <= fellSince {
				p.Sample.Flags |= metric.PartFell
			}
			p.Reason = trust(p.lastStored(), &p.Sample, e.Page.Duration)
			p.Past = nil
		}
	}
}

func trustFirst(s *metric.Sample, bornAfter, duration int64) metric.Reason {
	switch {
	case bornAfter == 0:
		return firstLife(s)
	case s.Claim <= bornAfter:
		return inferredLife(s, bornAfter)
	case s.Claim >= s.Time && s.Claim <= s.Time+duration:
		// A scrape is stamped when it begins, so this series was born while its page was made.
		s.Start = s.Time - 1
		s.Flags |= metric.Repaired
		return metric.StartSkewed
	default:
		return firstLife(s)
	}
}

// trust settles a sample against the previous one. The duration is that of its scrape.
func trust(prev, s *metric.Sample, duration int64) metric.Reason {
	claim, source, prevClaim := s.Claim, s.Flags.Source(), prev.Claim
	if prev.Flags.Has(metric.Delta) {
		if !followsForwarded(prev, s) {
			return settleAfterDeltas(prev, s)
		}
		prevClaim = prev.Start
	}
	if claim == 0 {
		s.Claim = prevClaim
	}
	known := prevClaim != 0 && prevClaim != prev.Time
	moved := s.Claim - prevClaim
	sameStart := known && claim != 0 && abs(moved) <= wobble
	fell := s.Flags.Has(metric.PartFell) || Fell(prev, s) && !sumMayFall(prev, s, sameStart)

	switch {
	case moved == 0 && !fell:
		return trustRise(prev, s, metric.Ordinary)
	case known && moved < -wobble:
		return trustOverlap(prev, s, fell)
	case prev.Flags.Has(metric.TookOver) && moved > wobble && claim < prev.Start-wobble:
		// The winner is back, and most of its value was counted before its silence.
		baseline(s)
		return metric.Overlap
	case looksForwarded(prev, s, prevClaim):
		return forwardedDelta(prev, s)
	case fell && known && moved > wobble:
		return newLife(prev, s, metric.StartSkewed)
	case fell:
		return newLife(prev, s, metric.ValueFell)
	case claim == s.Time,
		source == metric.OTLP && claim == prev.Time,
		source == metric.Scrape && prevClaim != 0 && abs(moved-(s.Time-prev.Time)) <= stampSlack+duration:
		return trustRise(prev, s, metric.StartStamped)
	case between(prev, s), known && (moved > wobble || claim == prev.Time):
		return newLife(prev, s, metric.StartSkewed)
	case prevClaim == 0 && prev.Start == 0 && claim < prev.Time:
		s.Start = claim
		return metric.Ordinary
	default:
		return trustRise(prev, s, metric.StartWobbled)
	}
}

func trustOverlap(prev, s *metric.Sample, fell bool) metric.Reason {
	scraped := s.Flags.Source() == metric.Scrape
	switch {
	case scraped && fell:
		newLife(prev, s, metric.Overlap)
	case scraped:
		trustRise(prev, s, metric.Overlap)
	case s.Time-prev.Time >= handOver:
		baseline(s)
		s.Flags |= metric.TookOver
	default:
		return metric.OverlapDropped
	}
	return metric.Overlap
}

func trustRise(prev, s *metric.Sample, reason metric.Reason) metric.Reason {
	sameLife(prev, s)
	s.Flags |= prev.Flags & metric.TookOver
	if s.Flags.Has(metric.SumPart) && Fell(prev, s) {
		s.Flags |= metric.Signed
	}
	return reason
}

// sumMayFall reports whether the fall of a sum is better explained by negative observations than by
// a restart. Its count is not known to have fallen.
func sumMayFall(prev, s *metric.Sample, sameStart bool) bool {
	return s.Flags.Has(metric.SumPart) && (sameStart || s.Value < 0 || prev.Value < 0)
}
