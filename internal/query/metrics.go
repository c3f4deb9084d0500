package query

import (
	"cmp"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/stats"
)

// metrics are those of Prometheus's engine, under its names, and Onset's own about memory.
type metrics struct {
	current, logEnabled  prometheus.Gauge
	samples, samplesRead prometheus.Counter
	// phases has the summary and the histogram of each phase that is observed.
	phases map[stats.QueryTiming][]prometheus.Observer

	// These are registered only with the query-cost feature.
	rejected                  *prometheus.CounterVec
	seriesOfEach, readsOfEach prometheus.Histogram

	waits, waitSeconds, restarts prometheus.Counter
	refusals                     *prometheus.CounterVec
}

// The reasons for which a query gets no memory.
const (
	tooLarge  = "too_large"
	timedOut  = "timeout"
	displaced = "displaced"
)

func newMetrics(o Options) *metrics {
	const engine, memory = "prometheus_engine_", "onset_query_memory_"
	with := promauto.With(o.Reg)
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	m := &metrics{
		current:     gauge(engine+"queries", "Queries that are running or waiting."),
		logEnabled:  gauge(engine+"query_log_enabled", "1 if queries are written to a query log."),
		samples:     counter(engine+"query_samples_total", "Samples that queries have used, counted again for each window that holds them."),
		samplesRead: counter(engine+"query_samples_read_total", "Samples that queries have read, counted once however many windows hold them."),
		waits:       counter(memory+"waits_total", "Queries that had to wait for memory."),
		waitSeconds: counter(memory+"wait_seconds_total", "Time that queries have waited for memory."),
		restarts:    counter(memory+"restarts_total", "Times that a query gave its memory to an earlier one, and started again."),
		refusals: with.NewCounterVec(prometheus.CounterOpts{
			Name: memory + "refusals_total", Help: "Queries and look-ups that failed for want of memory, by reason.",
		}, []string{"reason"}),
	}
	for _, reason := range []string{tooLarge, timedOut, displaced} {
		m.refusals.WithLabelValues(reason)
	}
	gauge(engine+"queries_concurrent_max", "The most queries that run at once, or -1 for any number.").Set(float64(cmp.Or(o.MaxConcurrency, -1)))
	counter(engine+"query_log_failures_total", "Always 0, as in Prometheus.")

	summaries := with.NewSummaryVec(prometheus.SummaryOpts{
		Name: engine + "query_duration_seconds", Help: "Time that queries take, by phase.",
		Objectives: map[float64]float64{0.5: 0.05, 0.9: 0.01, 0.99: 0.001},
	}, []string{"slice"})
	histograms := with.NewHistogramVec(histogramOptions(engine+"query_duration_histogram_seconds", "Time that queries take, by phase.", []float64{0.01, 0.1, 1, 10}), []string{"slice"})
	m.phases = map[stats.QueryTiming][]prometheus.Observer{}
	for phase, name := range map[stats.QueryTiming]string{
		stats.ExecQueueTime: "queue_time", stats.QueryPreparationTime: "prepare_time", stats.InnerEvalTime: "inner_eval", stats.ResultSortTime: "result_sort",
	} {
		m.phases[phase] = []prometheus.Observer{summaries.WithLabelValues(name), histograms.WithLabelValues(name)}
	}

	if !o.EnableQueryCost {
		with = promauto.With(nil)
	}
	m.rejected = with.NewCounterVec(prometheus.CounterOpts{Name: engine + "query_rejected_total", Help: "Queries that a cost limit ended, by limit."}, []string{"reason"})
	m.seriesOfEach = with.NewHistogram(histogramOptions(engine+"query_series_touched", "Series of each query, added up over its selectors.", prometheus.ExponentialBuckets(1, 4, 12)))
	m.readsOfEach = with.NewHistogram(histogramOptions(engine+"query_samples_read", "Samples that each query read.", prometheus.ExponentialBuckets(100, 4, 12)))
	return m
}

func histogramOptions(name, help string, buckets []float64) prometheus.HistogramOpts {
	return prometheus.HistogramOpts{
		Name: name, Help: help, Buckets: buckets,
		NativeHistogramBucketFactor: 1.1, NativeHistogramMaxBucketNumber: 100, NativeHistogramMinResetDuration: time.Hour,
	}
}

func (m *metrics) countSamples(samples *stats.QuerySamples) {
	m.samples.Add(float64(samples.TotalSamples))
	m.samplesRead.Add(float64(samples.SamplesRead))
	m.seriesOfEach.Observe(float64(samples.TotalSeries))
	m.readsOfEach.Observe(float64(samples.SamplesRead))
}

// countRejection counts an error that a cost limit caused. Other timeouts are no rejections.
func (m *metrics) countRejection(err error, isPastItsDuration bool) {
	switch {
	case err == nil:
	case errors.As(err, new(promql.ErrTooManySeries)):
		m.rejected.WithLabelValues("max_series").Inc()
	case errors.As(err, new(promql.ErrTooManySamplesRead)):
		m.rejected.WithLabelValues("max_samples_read").Inc()
	case errors.As(err, new(promql.ErrQueryTimeout)) && isPastItsDuration:
		m.rejected.WithLabelValues("max_duration").Inc()
	}
}

// stopwatch times the phases of a query, one after another, for its statistics and for the metrics.
type stopwatch struct {
	metrics *metrics
	timers  *stats.QueryTimers
	phase   stats.QueryTiming
	// running is nil between phases.
	running *stats.Timer
}

// begin ends the phase before.
func (s *stopwatch) begin(phase stats.QueryTiming) {
	s.end()
	s.phase, s.running = phase, s.timers.GetTimer(phase).Start()
}

func (s *stopwatch) end() {
	if s.running == nil {
		return
	}
	s.running.Stop()
	for _, observer := range s.metrics.phases[s.phase] {
		observer.Observe(s.running.ElapsedTime().Seconds())
	}
	s.running = nil
}
