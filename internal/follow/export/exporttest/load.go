package exporttest

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// Truth is what a load has reported, by the text of each series' labels. Every series has the
// labels job="load" and an instance.
type Truth struct {
	// Events is the total of each counter, delta and part of a classic histogram, and the count of
	// each native histogram. Every life has a start.
	Events map[string]float64
	// Samples holds the value by time of each gauge and cumulative counter, but for those that came late.
	Samples map[string]map[int64]float64
}

const (
	instances = 3
	interval  = 1000
)

// load has instances that restart, fail scrapes, and send deltas late and several at a time.
type load struct {
	luck   *rand.Rand
	truth  Truth
	now    int64
	lives  [instances]life
	points uint32
}

type life struct {
	start   int64
	count   float64
	scrapes int
	// held is a sample that is kept back to be sent late.
	held *row
}

type row struct {
	labels      labels.Labels
	metadata    *metric.Metadata
	kind        metric.Kind
	start, time int64
	value       float64
	histogram   *histogram.Histogram
	fingerprint uint32
}

func newLoad(luck *rand.Rand) *load {
	l := &load{luck: luck, now: time.Now().Add(-10 * time.Minute).UnixMilli(), truth: Truth{map[string]float64{}, map[string]map[int64]float64{}}}
	for i := range l.lives {
		l.lives[i].start = l.now + interval/2
	}
	return l
}

func (l *load) row(instance int, family string, t model.MetricType, suffix string, more ...string) row {
	ls := labels.FromStrings(append(more, model.MetricNameLabel, family+suffix, "job", "load", "instance", strconv.Itoa(instance))...)
	return row{labels: ls, metadata: &metric.Metadata{Family: family, Type: t}, time: l.now}
}

// step moves time on, and returns a function that writes what happened. Writing it again is a retry.
func (l *load) step() func(*store.Store) error {
	l.now += interval
	var scraped, pushed []row
	for i := range l.lives {
		scraped = append(scraped, l.scrape(i)...)
		for range l.luck.IntN(3) {
			pushed = append(pushed, l.deltas(i)...)
		}
	}
	return func(s *store.Store) error {
		if err := s.Append(batchOf(metric.Scrape, scraped)); err != nil {
			return err
		}
		return s.Append(batchOf(metric.OTLP, pushed))
	}
}

func (l *load) scrape(instance int) (rows []row) {
	life := &l.lives[instance]
	counter, gauge := l.row(instance, "orders_total", model.MetricTypeCounter, ""), l.row(instance, "queue", model.MetricTypeGauge, "")
	// A life's first and last samples come in order, and no restart looks like a start that follows the clock.
	settled := life.held == nil && life.scrapes > 1
	switch chance := l.luck.IntN(20); {
	case chance == 0 && settled:
		counter.value, gauge.value = metric.StaleMarker(), metric.StaleMarker()
		return []row{counter, gauge}
	case chance == 1 && settled:
		life.start, life.count, life.scrapes = l.now-interval/2, 0, 0
	case chance == 2 && settled:
		counter.kind, counter.start, counter.value = metric.Cumulative, life.start, life.count
		life.held = &counter
		return nil
	}
	events := float64(1 + l.luck.IntN(9))
	life.count, life.scrapes = life.count+events, life.scrapes+1
	counter.kind, counter.start, counter.value, gauge.value = metric.Cumulative, life.start, life.count, l.luck.Float64()
	l.truth.Events[counter.labels.String()] += events
	for _, r := range []row{counter, gauge} {
		key := r.labels.String()
		if l.truth.Samples[key] == nil {
			l.truth.Samples[key] = map[int64]float64{}
		}
		l.truth.Samples[key][r.time], rows = r.value, append(rows, r)
	}
	if life.held != nil {
		rows, life.held = append(rows, *life.held), nil
	}
	return rows
}

// deltas returns a point each of a sum, a classic histogram and a native one.
func (l *load) deltas(instance int) []row {
	end := l.now
	if l.luck.IntN(6) == 0 {
		end -= interval * l.luck.Int64N(5)
	}
	fast, slow := l.luck.Int64N(5), 1+l.luck.Int64N(5)
	part := func(suffix string, kind metric.Kind, value int64, more ...string) row {
		r := l.row(instance, "wait_seconds", model.MetricTypeHistogram, suffix, more...)
		r.kind, r.value = metric.Part|kind, float64(value)
		return r
	}
	sum, native := l.row(instance, "clicks", model.MetricTypeCounter, ""), l.row(instance, "size", model.MetricTypeHistogram, "")
	sum.value = float64(l.luck.IntN(100))
	native.histogram = &histogram.Histogram{
		Schema: l.luck.Int32N(3), Count: uint64(fast + slow), Sum: float64(slow),
		PositiveSpans: []histogram.Span{{Offset: l.luck.Int32N(9), Length: 2}}, PositiveBuckets: []int64{fast, slow - fast},
	}
	rows := []row{
		sum, native,
		part("_bucket", 0, fast, "le", "1.0"), part("_bucket", metric.Follows, fast+slow, "le", "+Inf"),
		part("_count", metric.Follows, fast+slow), part("_sum", metric.Follows|metric.Sum, 3*slow),
	}
	l.points++
	for i := range rows {
		r := &rows[i]
		r.kind, r.start, r.time, r.fingerprint = r.kind|metric.Interval, end-interval, end, l.points
		l.truth.Events[r.labels.String()] += r.value
	}
	l.truth.Events[native.labels.String()] += float64(native.histogram.Count)
	return rows
}

func batchOf(source metric.Source, rows []row) *metric.Batch {
	b := &metric.Batch{Source: source}
	for _, r := range rows {
		i := b.Add(0, r.kind, r.start, r.time, r.value)
		b.Series = append(b.Series, metric.SeriesRow{Row: i, Labels: r.labels, Metadata: r.metadata})
		if r.histogram != nil {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: i, Histogram: metric.Histogram{Int: r.histogram}})
		}
		if r.fingerprint != 0 {
			b.Fingerprints = append(b.Fingerprints, metric.FingerprintRow{Row: i, Fingerprint: r.fingerprint})
		}
	}
	return b
}
