package scrape

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	targets         *prometheus.GaugeVec
	invalidTargets  *prometheus.CounterVec
	failures        *prometheus.CounterVec
	duration, delay prometheus.Histogram
}

// newMetrics takes a registerer that adds the server's prefix.
func newMetrics(registerer prometheus.Registerer) *metrics {
	with := promauto.With(registerer)
	seconds := []float64{0.002, 0.01, 0.1, 1, 10}
	m := &metrics{
		targets: with.NewGaugeVec(prometheus.GaugeOpts{
			Name: "scrape_targets", Help: "Targets that are scraped.",
		}, []string{"scrape_job"}),
		invalidTargets: with.NewCounterVec(prometheus.CounterOpts{
			Name: "scrape_invalid_targets_total", Help: "Times that a discovered target was unusable after relabelling.",
		}, []string{"scrape_job"}),
		failures: with.NewCounterVec(prometheus.CounterOpts{
			Name: "scrape_failures_total", Help: "Scrapes that failed.",
		}, []string{"reason"}),
		duration: with.NewHistogram(prometheus.HistogramOpts{
			Name: "scrape_duration_seconds", Help: "Time from sending a request to having stored the page.", Buckets: seconds,
		}),
		delay: with.NewHistogram(prometheus.HistogramOpts{
			Name: "scrape_delay_seconds", Help: "How long after they were due scrapes began.", Buckets: seconds,
		}),
	}
	m.failures.WithLabelValues(otherFailure)
	for _, reason := range failureReasons {
		m.failures.WithLabelValues(reason.name)
	}
	return m
}

func (m *metrics) forget(job string) {
	m.targets.DeleteLabelValues(job)
	m.invalidTargets.DeleteLabelValues(job)
}
