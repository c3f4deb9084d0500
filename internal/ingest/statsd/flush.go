package statsd

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// cut ends the current interval and returns its points. The last cut ends the sets' window too.
func (t *table) cut(now int64, last bool) []point {
	// Intervals stay in order even if the clock is set back.
	now = max(now, t.start+1)
	if now-t.swept >= sweepEvery {
		t.sweep(now)
	}
	points := t.cutDated()
	for _, s := range t.changed {
		p := point{series: s, kind: s.kind, start: t.start, time: now, value: s.value}
		switch s.kind {
		case gauge:
			p.start = 0
		case counter:
			s.value = 0
		default:
			p.histogram, s.observations = s.observations.histogram(), nil
		}
		s.changed = false
		points = append(points, p)
	}
	t.changed, t.intervalBytes, t.start = nil, 0, now

	// Half an interval of slack keeps a tick that is a moment early from lengthening the window.
	if last || now-t.windowStart >= setWindow-flushInterval.Milliseconds()/2 {
		for _, s := range t.sets {
			points = append(points, point{series: s, kind: set, time: now, value: float64(len(s.members))})
			s.members = nil
		}
		t.sets, t.windowBytes, t.windowStart = nil, 0, now
	}
	return points
}

func (t *table) cutDated() []point {
	points := make([]point, 0, len(t.dated)+len(t.changed))
	if len(t.dated) == 0 {
		return points
	}
	// An equal count for the same second in a later flush is more events, not a retry.
	fingerprint := rand.Uint32() | 1
	for key, value := range t.dated {
		p := point{series: key.series, kind: key.series.kind, time: key.time, value: value}
		key.series.datedTimes = nil
		if p.kind == counter {
			p.fingerprint = fingerprint
		}
		points = append(points, p)
	}
	t.dated = map[datedKey]float64{}
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.time, b.time) })
	return points
}

// sweep forgets the series that have long been silent, lists the gauges that still stand, and notes the idle ones.
func (t *table) sweep(now int64) {
	t.swept, t.idle = now, nil
	t.sweepSharedNames(now)
	for _, s := range t.series {
		life := int64(seriesLife)
		if s.kind == gauge {
			life = gaugeLife
		}
		if now-s.heard > life && s.members == nil {
			t.expire(s)
			continue
		}
		if s.standing {
			t.list(s)
		}
		// It was not heard in the interval that ends now, however long an outage of the store has made that.
		if s.kind == gauge && t.start-s.heard > seriesLife {
			t.idle = append(t.idle, s)
		}
	}
	slices.SortFunc(t.idle, byWorth)
	maps.DeleteFunc(t.aliases, func(_ push.Key, s *series) bool { return s.expired })
}

// byWorth puts first the gauges that are worst to lose: those whose next adjustment would count from 0,
// and then those that were heard last.
func byWorth(a, b *series) int {
	switch {
	case a.adjusted == b.adjusted:
		return cmp.Compare(b.heard, a.heard)
	case a.adjusted:
		return -1
	default:
		return 1
	}
}

// pointRows is one batch of a flush.
type pointRows []point

func (rows pointRows) Fill(r *push.Request) error {
	b := &r.Batch
	for _, p := range rows {
		ref, tag := r.Lookup(p.series.key)
		if tag != uint32(p.kind) {
			ref = 0
		}
		kind := metric.Interval
		if p.kind.metricType() == model.MetricTypeGauge {
			kind = metric.Plain
		}
		row := b.Add(ref, kind, p.start, p.time, p.value)
		if ref == 0 {
			b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: p.series.labels, Metadata: describe(p.series.labels, p.kind)})
			r.Remember(p.series.key, row, uint32(p.kind))
		}
		if !p.histogram.IsZero() {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: row, Histogram: p.histogram})
		}
		if p.fingerprint != 0 {
			b.Fingerprints = append(b.Fingerprints, metric.FingerprintRow{Row: row, Fingerprint: p.fingerprint})
		}
	}
	return nil
}

func (pointRows) Point(row int) int { return row }

func (rows pointRows) Name(row int) string { return rows[row].series.labels.String() }

func describe(series labels.Labels, k kind) *metric.Metadata {
	md := &metric.Metadata{Family: series.Get(model.MetricNameLabel), Type: k.metricType()}
	if k == timer {
		md.Unit = "seconds"
	}
	return md
}
