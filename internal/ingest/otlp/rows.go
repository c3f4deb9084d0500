package otlp

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/provenance"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// row is one of the samples that a point becomes.
type row struct {
	part otlpmap.Part
	kind metric.Kind
	// ifKnown leaves the row out unless its series is cached.
	ifKnown bool
	// bound is the label of a Bucket or a Quantile.
	bound     float64
	value     float64
	histogram *histogram.Histogram

	key push.Key
	// ref is 0 for a series that is new or has changed.
	ref metric.Ref
}

// addPoint adds a point's rows to the batch, all or none, or says why it is refused.
func (in *ingestion) addPoint(q *queued) (reason string, err error) {
	s, p := q.stream, &in.point
	p.read(s.pointMessage(), q.message)
	switch {
	case s.needsTemporality() && !s.shape.Has(otlpmap.DeltaShape|otlpmap.CumulativeShape):
		return push.InvalidPoint, errNoTemporality
	case p.numbers[otlpmap.TimeRole] < nanosPerMilli:
		return push.InvalidPoint, errNoTime
	case max(len(p.counts), len(p.bounds)) > maxBuckets:
		return push.InvalidHistogram, errTooManyBuckets
	}
	in.rows = in.rows[:0]
	pointShape, reason, err := in.split(s.shape)
	if err != nil {
		return reason, err
	}
	if s.mayBeUntypedCounter() && p.numbers[otlpmap.StartRole] == 0 {
		in.rows[0].kind = metric.Cumulative | metric.Guessed
	}
	if s.accumulates() {
		in.noteReport(q.resource)
		q.movable = in.movable(s)
	}
	tag := s.digest | uint32(pointShape)
	found := in.findSeries(s, tag)
	// The series of a stale point are found by only a part of their tag.
	if !found || p.stale() {
		found = in.dropDisplacedExtremes(s)
	}
	if !found {
		if err := in.describeSeries(s, pointShape); err != nil {
			return push.InvalidLabels, err
		}
	}
	start, time := p.millis()
	first := in.request.Batch.Len()
	in.appendRows(s, tag, start, time+q.shift)
	if len(p.exemplars) > 0 && !p.stale() {
		in.appendExemplars(first, time)
	}
	if times := q.resource.times; len(times) == 0 || times[len(times)-1] != time {
		q.resource.times = append(times, time)
		in.noteResource(q.resource)
	}
	return "", nil
}

// split turns the current point into rows, and returns its shape.
func (in *ingestion) split(s otlpmap.Shape) (pointShape otlpmap.Shape, reason string, err error) {
	p, counted := &in.point, metric.Plain
	switch {
	case s.Has(otlpmap.DeltaShape):
		counted = metric.Interval
	case s.Has(otlpmap.MonotonicShape) || s.Kind() > otlpmap.SumKind:
		counted = metric.Cumulative
	}
	switch s.Kind() {
	case otlpmap.GaugeKind, otlpmap.SumKind:
		value, ok := p.value()
		if !ok && !p.stale() {
			return s, push.InvalidPoint, errNoValue
		}
		if p.has(otlpmap.IntRole) {
			s |= otlpmap.IntShape
		}
		in.rows = append(in.rows, row{kind: counted, value: value})
		return s, "", nil
	case otlpmap.SummaryKind:
		in.splitSummary()
		return s, "", nil
	case otlpmap.HistogramKind:
		if len(p.counts) == 0 {
			s |= otlpmap.NoBucketsShape
		}
		err = in.splitExplicit(counted)
	default:
		err = in.splitExponential(counted)
	}
	if !p.has(otlpmap.SumRole) {
		s |= otlpmap.NoSumShape
	}
	in.addOptional(otlpmap.Min, otlpmap.MinRole, metric.Plain)
	in.addOptional(otlpmap.Max, otlpmap.MaxRole, metric.Plain)
	return s, push.InvalidHistogram, err
}

// addOptional adds a number that a histogram may lack. A point with no recorded value lacks them
// all, yet ends their series.
func (in *ingestion) addOptional(part otlpmap.Part, r otlpmap.Role, kind metric.Kind) {
	if p := &in.point; p.has(r) || p.stale() {
		in.rows = append(in.rows, row{part: part, kind: kind, value: p.float(r), ifKnown: !p.has(r)})
	}
}

func (in *ingestion) splitSummary() {
	const kind = metric.Cumulative | metric.Part | metric.Summary
	p := &in.point
	in.rows = append(in.rows,
		row{part: otlpmap.Count, kind: kind | metric.Count, value: float64(p.numbers[otlpmap.CountRole])},
		row{part: otlpmap.Sum, kind: kind | metric.Follows | metric.Sum, value: p.float(otlpmap.SumRole)})
	for i, quantile := range p.bounds {
		in.rows = append(in.rows, row{part: otlpmap.Quantile, bound: math.Float64frombits(quantile), value: math.Float64frombits(p.counts[i])})
	}
}

// splitExplicit puts the buckets first and in order, where appendExemplars looks for them.
func (in *ingestion) splitExplicit(counted metric.Kind) error {
	p := &in.point
	if err := p.normalizeBuckets(); err != nil {
		return err
	}
	mended := p.mendedKind()
	if in.naming.ConvertHistogramsToNHCB {
		in.rows = append(in.rows, row{kind: counted | mended, histogram: p.customHistogram()})
		return nil
	}
	kind, total := counted|metric.Part, uint64(0)
	for i, count := range p.counts {
		bound := math.Inf(1)
		if i < len(p.bounds) {
			bound = math.Float64frombits(p.bounds[i])
		}
		total += count
		in.rows = append(in.rows, row{part: otlpmap.Bucket, bound: bound, kind: kind, value: float64(total)})
		kind |= metric.Follows
	}
	in.rows = append(in.rows, row{part: otlpmap.Count, kind: kind | metric.Count | mended, value: float64(total)})
	in.addOptional(otlpmap.Sum, otlpmap.SumRole, kind|metric.Sum)
	return nil
}

func (in *ingestion) splitExponential(counted metric.Kind) (err error) {
	whole := row{kind: counted}
	if !in.point.stale() {
		whole.histogram, err = in.point.exponentialHistogram()
	}
	whole.kind |= in.point.mendedKind()
	in.rows = append(in.rows, whole)
	return err
}

// findSeries gives each row its key and, if the series is cached with the same tag, its ref.
// It reports whether all have one.
func (in *ingestion) findSeries(s *stream, tag uint32) bool {
	compared := ^uint32(0)
	if in.point.stale() {
		// A point with no value says nothing of how values are given.
		compared = uint32(otlpmap.MetricShapes)
	}
	pointKey := s.key.Then(push.KeyOf(in.point.attributes))
	in.keys = in.keys[:0]
	for i := range in.rows {
		r := &in.rows[i]
		r.key = pointKey
		if r.part != otlpmap.Whole {
			r.key = pointKey.Then(partKey(r.part, r.bound))
		}
		in.keys = append(in.keys, r.key)
	}
	in.known = slices.Grow(in.known[:0], len(in.keys))[:len(in.keys)]
	in.request.LookupAll(in.keys, in.known)
	found, kept := true, 0
	for i, known := range in.known {
		r := &in.rows[i]
		if (known.Tag^in.tagOf(r, tag))&compared == 0 {
			r.ref = known.Ref
		}
		if r.ref == 0 && r.ifKnown {
			continue
		}
		if kept != i {
			in.rows[kept] = *r
		}
		found, kept = found && r.ref != 0, kept+1
	}
	in.rows = in.rows[:kept]
	return found
}

func partKey(part otlpmap.Part, bound float64) push.Key {
	b := [9]byte{8: byte(part)}
	binary.LittleEndian.PutUint64(b[:], math.Float64bits(bound))
	return push.KeyOf(b[:])
}

func (in *ingestion) appendRows(s *stream, tag uint32, start, time int64) {
	b, stale := &in.request.Batch, in.point.stale()
	resource, backdated := s.scope.resource, in.point.startsInItsMillisecond()
	var fingerprints metric.FingerprintRow
	if s.shape.Has(otlpmap.DeltaShape) {
		fingerprints.Fingerprint = in.point.fingerprint(s.identity, &in.scratch)
		fingerprints.InMessage = resource.fingerprint(fingerprints.Fingerprint)
	}
	var origin metric.Provenance
	if b.Settled {
		origin = provenance.Read(in.point.provenance, start)
	}
	for i := range in.rows {
		r := &in.rows[i]
		if stale {
			r.kind, r.value, r.histogram = metric.Plain, metric.StaleMarker(), nil
		}
		if resource.isSDK && r.kind.Has(metric.Cumulative) {
			r.kind |= metric.SDK
		}
		if backdated && r.kind.Has(metric.Cumulative) {
			r.kind |= metric.Backdated
		}
		n := b.Add(r.ref, r.kind, start, time, r.value)
		b.SetProvenance(n, &origin)
		in.sources = append(in.sources, rowSource{queued: int32(in.next), derived: r.isExtreme()})
		if r.ref == 0 {
			series := in.described[i]
			series.Row = n
			if s.accumulates() && r.kind.Has(metric.Cumulative) {
				series.BornAfter = in.bornAfter(resource)
				if in.mayLackReports {
					series.Reporter = resource.identity | 1
				}
			}
			if stale && in.introduced[r.key] {
				// The batch's last metadata wins, and this point's says nothing of how values are given.
				series.Metadata = nil
			} else {
				in.introduced[r.key] = true
				in.request.Remember(r.key, n, in.tagOf(r, tag))
			}
			b.Series = append(b.Series, series)
		}
		if h := r.histogram; h != nil {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: n, Histogram: metric.Histogram{Int: h}})
			in.weight += 256 + 16*(len(h.PositiveBuckets)+len(h.NegativeBuckets)+len(h.CustomValues))
		}
		if r.kind.Has(metric.Interval) {
			fingerprints.Row = n
			b.Fingerprints = append(b.Fingerprints, fingerprints)
		}
	}
}
