package store

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/index"
)

type metrics struct {
	received, noted, refused, logDropped                      *prometheus.CounterVec
	seriesCreated, exemplarsDropped, expiredBlocks, logDamage prometheus.Counter
	flushes, merges                                           task
	// bySource saves a look-up for each batch.
	bySource [metric.StatsD + 1]prometheus.Counter
}

// task measures one kind of background work.
type task struct {
	seconds  prometheus.Summary
	failures prometheus.Counter
}

func (t task) done(began time.Time, err *error) {
	if *err != nil {
		t.failures.Inc()
	} else {
		t.seconds.Observe(time.Since(began).Seconds())
	}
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
	newTask := func(name, what string) task {
		o := options(name+"_duration_seconds", "How long "+what+" took.")
		return task{
			seconds:  prometheus.NewSummary(prometheus.SummaryOpts{Name: o.Name, Help: o.Help}),
			failures: counter(name+"_failures_total", "How often "+what+" failed."),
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
		m.flushes.seconds, m.flushes.failures, m.merges.seconds, m.merges.failures)
	gauge := func(name, help string, value func() int64) {
		r.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts(options(name, help)), func() float64 { return float64(value()) }))
	}
	locked := func(name, help string, value func() int64) {
		gauge(name, help, func() int64 {
			s.mu.RLock()
			defer s.mu.RUnlock()
			return value()
		})
	}
	locked("head_series", "Series in memory.", func() int64 { return int64(s.head.Len()) })
	locked("head_series_limit", "The limit on series in memory, or 0.", func() int64 { return int64(s.limits.MaxSeries) })
	locked("head_chunks", "Chunks in memory.", func() int64 { return int64(s.head.Active.Chunks) })
	locked("head_sample_bytes", "Memory of the samples since the last flush.", func() int64 { return s.head.Active.Bytes() })
	locked("blocks", "Blocks that are served.", func() int64 { return int64(len(s.layers)) })
	locked("block_bytes", "Size of the blocks that are served.", func() int64 { return totalBytes(s.layers) })
	locked("blocks_damaged", "Blocks that are damaged, missing or not in the manifest, which queries warn of.", func() int64 {
		v := s.currentView()
		blocks, _ := v.countDamaged()
		return blocks
	})
	locked("log_segments_damaged", "Damaged or missing segments of the log that queries warn of.", func() int64 {
		v := s.currentView()
		_, segments := v.countDamaged()
		return segments
	})
	gauge("log_bytes", "Size of the log on disk.", func() int64 { return s.logBytes(0) })
	gauge("log_failing", "1 while the log cannot be written, and samples are refused.", func() int64 {
		if s.log.State().Err != nil {
			return 1
		}
		return 0
	})
}

// overlapLog names series with two writers in the log, without flooding it.
type overlapLog struct {
	period time.Time
	named  map[uint32]bool
}

const overlapsPerMinute = 10

func (l *overlapLog) report(w *writer, now time.Time) {
	for _, note := range w.batch.Outcome.Notes {
		if !note.Reason.IsOverlap() {
			continue
		}
		if l.named == nil || now.Sub(l.period) >= time.Minute {
			l.period, l.named = now, map[uint32]bool{}
		}
		if slot := w.slots[note.Row].slot; len(l.named) < overlapsPerMinute && !l.named[slot] {
			l.named[slot] = true
			w.store.logger.Warn("Overlap: "+note.Reason.Explain()+"; give each writer a label of its own",
				"series", index.Labels(&w.store.head.Index, slot, &w.builder).String(), "source", w.batch.Source.String())
		}
	}
}
