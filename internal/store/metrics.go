package store

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/admit"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
)

type metrics struct {
	received, noted, refused, logDropped                      *prometheus.CounterVec
	seriesCreated, exemplarsDropped, expiredBlocks, logDamage prometheus.Counter
	flushes, merges                                           compact.Task
	// bySource saves a look-up for each batch.
	bySource [metric.StatsD + 1]prometheus.Counter
}

func options(name, help string) prometheus.Opts {
	return prometheus.Opts{Name: "onset_store_" + name, Help: help}
}

func newMetrics() *metrics {
	counter := func(name, help string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts(options(name, help)))
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts(options(name, help)), labels)
	}
	newTask := func(name, what string) compact.Task {
		o := options(name+"_duration_seconds", "How long "+what+" took.")
		return compact.Task{
			Seconds:  prometheus.NewSummary(prometheus.SummaryOpts{Name: o.Name, Help: o.Help}),
			Failures: counter(name+"_failures_total", "How often "+what+" failed."),
		}
	}
	m := &metrics{
		received:         counters("samples_received_total", "Samples offered to the store, refused ones included.", "source"),
		noted:            counters("samples_noted_total", "Samples that were resets, gaps, overlap, late or repeats, or whose start was inferred or repaired.", "source", "reason"),
		refused:          counters("samples_refused_total", "Samples that were not stored.", "source", "reason"),
		logDropped:       counters("log_dropped_samples_total", "Samples that the limit on the log, or a full disk, took before a follower had delivered them.", "follower"),
		seriesCreated:    counter("series_created_total", "Series that entered memory."),
		exemplarsDropped: counter("exemplars_dropped_total", "Exemplars that were too large, too old or too far in the future."),
		expiredBlocks:    counter("blocks_expired_total", "Blocks that retention removed."),
		logDamage:        counter("log_damage_total", "Damaged stretches found in the log, and damaged files of its followers or of metadata."),
		flushes:          newTask("flush", "flushing the head"),
		merges:           newTask("merge", "merging blocks"),
	}
	for source := range m.bySource {
		m.bySource[source] = m.received.WithLabelValues(metric.Source(source).String())
		// A watcher that knows no starts would miss the first refusal of a counter that appeared with it.
		for reason := range len(metric.Outcome{}.Counts) {
			if reason := metric.Reason(reason); reason.Refused() {
				m.refused.WithLabelValues(metric.Source(source).String(), reason.String())
			}
		}
	}
	return m
}

func (m *metrics) observe(b *metric.Batch) {
	m.bySource[b.Source].Add(float64(b.Len()))
	m.seriesCreated.Add(float64(b.Outcome.NewSeries))
	for i, n := range b.Outcome.Counts {
		if reason := metric.Reason(i); n > 0 && reason.Refused() {
			m.refused.WithLabelValues(b.Source.String(), reason.String()).Add(float64(n))
		} else if n > 0 {
			m.noted.WithLabelValues(b.Source.String(), reason.String()).Add(float64(n))
		}
	}
}

func (m *metrics) register(r prometheus.Registerer, s *Store) {
	if r == nil {
		return
	}
	r.MustRegister(m.received, m.noted, m.refused, m.logDropped, m.seriesCreated, m.exemplarsDropped, m.expiredBlocks, m.logDamage,
		m.flushes.Seconds, m.flushes.Failures, m.merges.Seconds, m.merges.Failures)
	gauge := func(name, help string, value func() int64) {
		r.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts(options(name, help)), func() float64 { return float64(value()) }))
	}
	ofBlocks := func(name, help string, value func(catalog.State) int64) {
		gauge(name, help, func() int64 {
			state := s.catalog.Hold(nil)
			defer catalog.Release(state.Layers)
			return value(state)
		})
	}
	gauge("head_series", "Series in memory.", func() int64 { return int64(s.head.Len()) })
	gauge("head_series_limit", "The limit on series in memory, or 0.", func() int64 { return int64(s.limits.Get().MaxSeries) })
	gauge("head_chunks", "Chunks in memory.", func() int64 { return s.head.Active().Chunks() })
	gauge("head_sample_bytes", "Memory of the samples since the last flush.", func() int64 { return s.head.Active().Bytes() })
	ofBlocks("blocks", "Blocks that are served.", func(state catalog.State) int64 { return int64(len(state.Layers)) })
	ofBlocks("block_bytes", "Size of the blocks that are served.", func(state catalog.State) int64 { return catalog.TotalBytes(state.Layers) })
	ofBlocks("blocks_damaged", "Blocks that are damaged, missing or not in the manifest, which queries warn of.", func(state catalog.State) int64 {
		blocks, _ := state.CountDamaged()
		return blocks
	})
	ofBlocks("log_segments_damaged", "Damaged or missing segments of the log that queries warn of.", func(state catalog.State) int64 {
		_, segments := state.CountDamaged()
		return segments
	})
	r.MustRegister(selectorMetrics{s.admitter})
	gauge("log_bytes", "Size of the log on disk.", func() int64 { return s.journal.Bytes(0) })
	gauge("log_failing", "1 while the log cannot be written, and samples are refused.", func() int64 {
		if s.journal.State().Err != nil {
			return 1
		}
		return 0
	})
}

// selectorMetrics shows how near each limit on a selector is.
type selectorMetrics struct{ admitter *admit.Admitter }

var (
	selectorSeries = prometheus.NewDesc("onset_store_selector_series", "Active series that match an entry of series_limits.", []string{"match"}, nil)
	selectorLimit  = prometheus.NewDesc("onset_store_selector_series_limit", "The limit of an entry of series_limits.", []string{"match"}, nil)
)

func (selectorMetrics) Describe(descs chan<- *prometheus.Desc) {
	descs <- selectorSeries
	descs <- selectorLimit
}

func (m selectorMetrics) Collect(metrics chan<- prometheus.Metric) {
	m.admitter.EachSelector(func(limit metric.SelectorLimit, series int64) {
		metrics <- prometheus.MustNewConstMetric(selectorSeries, prometheus.GaugeValue, float64(series), limit.Selector)
		metrics <- prometheus.MustNewConstMetric(selectorLimit, prometheus.GaugeValue, float64(limit.MaxSeries), limit.Selector)
	})
}
