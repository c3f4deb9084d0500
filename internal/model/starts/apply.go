package starts

import (
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// This file writes a verdict into a sample, in the form that Classify reads back.

// apply settles the sample, and adds it to its past if that is at hand.
func (t *trial) apply(v verdict) {
	t.Reason = v.reason
	switch v.outcome {
	case begins:
		t.applyFirst()
		t.Past = nil
		return
	case isForwarded:
		t.Reason, t.Past = forwardedDelta(t.prev, t.s), nil
		return
	case endsDeltas:
		t.Reason, t.Past = settleAfterDeltas(t.prev, t.s), nil
		return
	case rises:
		t.applyRise(v)
	case restarts:
		t.applyRestart(v)
	case resumes:
		t.applyResumption(v)
	case addsNothing:
		t.applyNothing(v)
	}
	isRenewal := v.reason == metric.StartDoubted || v.reason == metric.StartRenewed
	if isRenewal || v.outcome != restarts && v.reason != metric.WriterResumed && t.prev.Flags.Has(metric.Renewed) {
		t.s.Flags |= metric.Renewed
	}
	if t.stamp && (v.outcome != restarts || t.stampsByHabit()) {
		t.s.Flags |= metric.Stamped
	}

	// A plain rise is let through unseen, unless it may continue what is remembered.
	isFreshStart := v.outcome == restarts && t.moved != 0 && !t.has(metric.Stamped|metric.Renewed)
	leftValue := v.outcome != rises && !isFreshStart
	if leftValue || t.prev.Flags.Has(metric.Watchful) || awaitsConfirmation(t.s) {
		past := t.past()
		past.Add(t.s)
		if past.watches(t.s) {
			t.s.Flags |= metric.Watchful
		}
	} else if t.Past != nil {
		t.Past.Add(t.s)
	}
}

// doubt gives the sample a Doubt, if the reason is one to keep.
func (t *trial) doubt(reason metric.Reason, reach float64) {
	if !reason.IsStored() {
		return
	}
	if math.IsInf(reach, 1) {
		reach = 0
	}
	t.setDoubt(metric.Doubt{Reason: reason, Reach: float32(min(reach, math.MaxFloat32))})
}

// countFrom makes the sample add its rise over another than the previous one.
func (t *trial) countFrom(base *metric.Sample, reason metric.Reason) {
	t.setDoubt(metric.Doubt{Reason: reason, HasBase: true, Since: base.Time, Base: base.Value, BaseHistogram: base.Histogram})
}

func (p *Part) setDoubt(d metric.Doubt) {
	p.doubt = d
	p.Sample.Doubt = &p.doubt
}

func (t *trial) applyRise(v verdict) {
	prev, s := t.prev, t.s
	// An SDK's old start is another process's, so receivers of an export need it to tell the two apart.
	isOtherProcess := t.has(metric.FromSDK) && (v.reason == metric.StartMoved || v.reason == metric.StartWobbled) && s.Claim < prev.Time
	if adoptsStart(prev, s) && !t.stamp || isOtherProcess {
		s.Start = s.Claim
	} else {
		sameLife(prev, s)
	}
	t.doubt(v.reason, v.reach)
	switch {
	case t.bucketFell && t.isNative():
		t.Reason = metric.BucketFell
		base, ok := baseWithoutFalls(prev, s)
		if ok {
			t.countFrom(&base, metric.BucketFell)
		} else {
			s.Flags |= metric.Baseline
			t.doubt(metric.BucketFell, 0)
		}
	case t.Aside != nil:
		t.countFrom(prev, metric.ValueRecovered)
	case t.fell:
		s.Flags |= metric.Signed
	}
}

func (t *trial) applyRestart(v verdict) {
	last, s := t.lastStored(), t.s
	t.doubt(v.reason, 0)
	if t.has(metric.Untyped) && last.Start == 0 && Fell(last, s) {
		return // The fall shows the restart, and a series that may be a gauge is given no start.
	}
	t.Reason = newLife(last, s, v.reason)
	if t.has(metric.FromSDK) && t.moved != 0 && s.Claim <= last.Time {
		// Other processes' samples may yet arrive in the gap. This start stays right if they do.
		s.Start, t.Reason = s.Time-1, metric.NewLife
	}
}

func (t *trial) applyResumption(v verdict) {
	from, s := &v.from, t.s
	if t.has(metric.Unclaimed) {
		s.Claim = from.Claim
	}
	if v.reason == metric.WriterResumed && t.sharesSettledStart(from) {
		// The writer was first taken for the one before it, and now proves to be apart.
		s.Start = s.Claim
	} else {
		sameLife(from, s)
	}
	t.countFrom(from, v.reason)
}

// sharesSettledStart reports whether a remembered value was given a start that another writer reports.
func (t *trial) sharesSettledStart(from *metric.Sample) bool {
	s := t.s
	if s.Claim == from.Start || s.Claim == 0 || s.Claim >= from.Time {
		return false
	}
	return t.prev.Claim == from.Start || slices.ContainsFunc(t.past().remembered, func(r remembered) bool { return r.Claim == from.Start })
}

func (t *trial) applyNothing(v verdict) {
	s := t.s
	switch {
	case v.reason == metric.TargetRelabelled, v.reason == metric.SeriesRenamed, v.reason == metric.Ordinary:
		baseline(s)
	case v.reason == metric.OtherWriter && t.moved != 0 && s.Claim < s.Time:
		s.Start = s.Claim
	case v.reason == metric.OtherWriter && t.has(metric.Unclaimed) && t.otherProcessStart() != 0:
		// Receivers of an export can tell the processes apart only by their starts.
		s.Start = t.otherProcessStart()
		s.Flags |= metric.Inferred
	default:
		sameLife(t.prev, s)
	}
	s.Flags |= metric.Baseline
	t.doubt(v.reason, v.reach)
}

// follow settles a bucket or a sum by the verdict on its point's count.
func (t *trial) follow(count *trial, v verdict) {
	switch {
	case t.prev == nil:
		t.followAsFirst(count, v)
		return
	case v.outcome == begins, t.prev.Flags.Has(metric.Delta) != count.prev.Flags.Has(metric.Delta):
		v = t.decide()
	case v.outcome == rises && count.prev.Start > t.prev.Time && count.prev.Start != t.prev.Start:
		// The part was away while the others restarted.
		t.s.Start, t.Past = count.s.Start, nil
		t.s.Flags |= count.s.Flags & (metric.Inferred | metric.Repaired)
		return
	case v.outcome == rises:
		v = t.followRise(v)
	case v.outcome == resumes:
		v = t.followResumption(v)
	}
	t.stamp = count.stamp
	t.s.Flags |= count.s.Flags & metric.Renewed
	t.apply(v)
	t.s.Flags |= count.s.Flags & metric.Watchful
}

// followAsFirst settles the first sample of a part. One that joins an old histogram holds old events.
func (t *trial) followAsFirst(count *trial, v verdict) {
	s := t.s
	switch v.outcome {
	case begins:
		t.Beginning = count.Beginning
		t.apply(v)
	case isForwarded:
		forwardedDelta(nil, s)
	case restarts:
		s.Start = count.s.Start
		s.Flags |= count.s.Flags & (metric.Inferred | metric.Repaired)
	default:
		s.Flags |= metric.Baseline
		t.Reason = metric.BucketAppeared
		t.doubt(metric.BucketAppeared, 0)
	}
}

// followRise lets a sum fall with negative observations. A bucket that falls alone has a dip of its own.
func (t *trial) followRise(v verdict) verdict {
	if t.has(metric.SumPart) {
		return v
	}
	if t.fell {
		return verdict{outcome: addsNothing, reason: metric.BucketFell}
	}
	if t.prev.Flags.Has(metric.Watchful) {
		if r := t.past().bucketBelow(t.prevSize, t.size); r != nil {
			return verdict{outcome: resumes, reason: metric.ValueRecovered, from: r.Sample}
		}
	}
	return v
}

// followResumption continues this part's value from the time of the count's remembered one.
func (t *trial) followResumption(v verdict) verdict {
	own := t.past().rememberedAt(v.from.Time, v.reason == metric.StartConfirmed)
	if own == nil || t.isBelow(own.size) {
		return verdict{outcome: addsNothing, reason: metric.OtherWriter}
	}
	v.from = own.Sample
	return v
}
