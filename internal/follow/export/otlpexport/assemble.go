package otlpexport

import (
	"cmp"
	"slices"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// pointKey is what the parts of a point share.
type pointKey struct {
	stream uint64
	form   form
	time   int64
}

// assembly puts the entries of one record together into points.
type assembly struct {
	// toDelta says that the entries have been converted to deltas, and not to cumulative series.
	toDelta bool

	points []dataPoint
	// spread says of each point that more of its parts may be in other records.
	spread []bool
	// open finds the histograms and summaries, and latest the last one of each stream.
	open   map[openKey]int
	latest map[uint64]int
	// joined holds the points of each series that has exemplars.
	joined map[*series][]int
	// resources gives the resource of a target that has a target_info.
	resources map[header]*series
}

// openKey also tells apart the deltas that end in one millisecond.
type openKey struct {
	pointKey
	fingerprint int64
}

func newAssembly(toDelta bool) assembly {
	return assembly{
		toDelta: toDelta,
		open:    map[openKey]int{}, latest: map[uint64]int{}, joined: map[*series][]int{}, resources: map[header]*series{},
	}
}

func (a *assembly) reset() {
	if metric.IsOversized(a.points) {
		*a = newAssembly(a.toDelta)
	}
	a.points, a.spread = a.points[:0], a.spread[:0]
	clear(a.open)
	clear(a.latest)
	clear(a.joined)
	clear(a.resources)
}

// takeTargetInfo reports whether a target_info goes into its target's resource. If a page has several,
// the first does, and the others stay gauges.
func (a *assembly) takeTargetInfo(s *series) bool {
	if a.resources[s.stream.resource] == nil {
		a.resources[s.stream.resource] = s
	}
	return a.resources[s.stream.resource] == s
}

// add takes an entry whose series is described. It reports false if OTLP has no form for it.
func (a *assembly) add(s *series, e *metric.Entry) bool {
	form := s.formOf(telling(e))
	if form == anyForm {
		return false
	}
	next := part{Part: s.part, Bound: s.bound, Value: e.Sample.Value, Stale: e.Sample.IsStale()}
	if h := cmp.Or(e.Sample.Histogram, telling(e).Histogram); !h.IsZero() && (next.Stale || e.Sample.HasValue()) {
		next.Native = h.AsFloat()
	}
	if base, ok := e.Sample.Base(); ok {
		next.base = &part{Part: s.part, Bound: s.bound, Value: base.Value, Native: base.Histogram.AsFloat()}
	}
	i := a.pointFor(s, form, e)
	if i < 0 {
		return true
	}
	p := &a.points[i]
	p.Parts = append(p.Parts, next)
	if rank := next.rank(); rank > p.Lead.Rank {
		p.Lead, p.traits = a.leadOf(s, form, e), s.traits
		p.Lead.Rank = rank
		p.Delta = e.Sample.Flags.Has(metric.Delta) || a.toDelta && !e.Sample.HasValue() && (form.hasDeltas() || s.summed)
		if p.Delta && next.Stale && !s.cameAsDelta {
			p.Lead.Start = p.Time - p.Lead.Interval
		}
	}
	if points, ok := a.joined[s]; ok {
		a.joined[s] = append(points, i)
	}
	return true
}

// telling returns the sample that shows what kind of series an entry is of.
func telling(e *metric.Entry) *metric.Sample {
	if !e.Sample.HasValue() && e.Previous != nil {
		return e.Previous
	}
	return &e.Sample
}

// pointFor returns the index of the point that an entry belongs to, or -1 if it is to be left out.
func (a *assembly) pointFor(s *series, form form, e *metric.Entry) int {
	key := openKey{pointKey: pointKey{s.stream.id, form, e.Sample.Time}}
	switch {
	case form < explicitForm:
		return a.newPoint(s, key.pointKey)
	case s.isExtreme():
		return a.pointOfExtreme(s, key)
	case s.source != metric.RemoteWrite:
		key.fingerprint = e.Sample.Fingerprint()
	}
	i, ok := a.open[key]
	if !ok {
		i = a.newPoint(s, key.pointKey)
		a.open[key], a.latest[key.stream] = i, i
		key.fingerprint = 0
		if _, taken := a.open[key]; !taken {
			a.open[key] = i
		}
	}
	return i
}

// pointOfExtreme places a minimum or a maximum. These are stored as gauges, which no conversion touches.
func (a *assembly) pointOfExtreme(s *series, key openKey) int {
	i, ok := a.open[key]
	switch {
	case a.toDelta && !s.cameAsDelta:
		return -1 // That of a whole life says nothing of one interval.
	case !ok && !a.toDelta && s.cameAsDelta:
		i, ok = a.latest[key.stream] // A late delta is added in at a later time.
	}
	if !ok {
		return -1
	}
	return i
}

func (a *assembly) newPoint(s *series, key pointKey) int {
	i := len(a.points)
	a.points = slices.Grow(a.points, 1)[:i+1]
	p := &a.points[i]
	*p = dataPoint{stream: s.stream, resource: s.stream.resource, Form: key.form, Time: key.time, Parts: p.Parts[:0]}
	if len(a.resources) > 0 && s.source == metric.Scrape {
		if info := a.resources[p.resource]; info != nil {
			p.resource = info.described
		}
	}
	a.spread = append(a.spread, s.source == metric.RemoteWrite && s.part != otlpmap.Whole)
	return i
}

func (a *assembly) leadOf(s *series, form form, e *metric.Entry) lead {
	l := lead{Start: e.Sample.Start, Late: e.Arrival != metric.Newest, Doubted: e.Sample.Doubt != nil && e.Previous != nil}
	if fingerprint := e.Sample.Fingerprint(); l.Late && fingerprint != 0 {
		l.Nanos = 1 + uint64(fingerprint)%(nanosPerMilli-1)
	}
	l.Provenance = starts.ProvenanceOf(e.Previous, &e.Sample)
	if e.Previous != nil {
		l.Interval, l.PreviousStart = e.Sample.Time-e.Previous.Time, e.Previous.Start
	}
	switch current := starts.PointOf(&e.Sample); {
	case !e.Sample.HasValue() || !form.counts() && !s.summed:
		// The store settles no start for these, and keeps the one that they came with.
		l.Step = starts.Rise
		if form.counts() && !s.summed && e.Previous != nil {
			l.Start = e.Previous.Start
		} else if s.restored && (a.toDelta || !s.summed) {
			l.Start = e.Sample.Claim
		}
	case e.Previous == nil || e.Sample.Flags.Has(metric.Delta):
		l.Step, l.Since = starts.ClassifyFirst(current)
	default:
		l.Step, l.Since = starts.Classify(starts.PointOf(e.Previous), current, starts.Fell(e.Previous, &e.Sample))
	}
	return l
}

// addExemplar gives an exemplar to the first point of its series that is not before it, or else to the
// last. It reports false if the record has none.
func (a *assembly) addExemplar(s *series, time int64, encoded []byte) bool {
	points := a.joined[s]
	if len(points) == 0 {
		return false
	}
	at, _ := slices.BinarySearchFunc(points, time, func(i int, time int64) int { return cmp.Compare(a.points[i].Time, time) })
	p := &a.points[points[min(at, len(points)-1)]]
	p.Exemplars = append(p.Exemplars, encoded)
	return true
}

// order sorts a point's parts. Of two that relabelling has made alike, the first stays.
func (p *dataPoint) order() {
	if len(p.Parts) > 1 {
		slices.SortStableFunc(p.Parts, comparePart)
		p.Parts = slices.CompactFunc(p.Parts, func(a, b part) bool { return comparePart(a, b) == 0 })
	}
}
