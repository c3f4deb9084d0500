package export

import "github.com/prometheus/client_golang/prometheus"

func describe(name, help string, more ...string) *prometheus.Desc {
	return prometheus.NewDesc("onset_export_"+name, help, append([]string{"kind", "destination"}, more...), nil)
}

var (
	failingDesc    = describe("failing", "1 while a request waits to be sent again, or the log cannot be followed.")
	lagSecondsDesc = describe("lag_seconds", "How long the oldest undelivered record has waited.")
	lagBytesDesc   = describe("lag_bytes", "How much of the log is undelivered.")
	sentDesc       = describe("sent_points_total", "Points that the destination accepted.")
	sentBytesDesc  = describe("sent_bytes_total", "Bytes of requests, retries included.")
	retriedDesc    = describe("retried_points_total", "Points of attempts that failed and were to be tried again.")
	droppedDesc    = describe("dropped_points_total", "Points that were meant for the destination and will never reach it.", "reason")
	skippedDesc    = describe("skipped_points_total", "Points that the destination's settings or protocol leave out.", "reason")
)

// collector reads the status, so that a destination's series come and go with it.
type collector struct{ manager *Manager }

func (collector) Describe(out chan<- *prometheus.Desc) {
	for _, d := range []*prometheus.Desc{failingDesc, lagSecondsDesc, lagBytesDesc, sentDesc, sentBytesDesc, retriedDesc, droppedDesc, skippedDesc} {
		out <- d
	}
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, s := range c.manager.Status() {
		give := func(d *prometheus.Desc, t prometheus.ValueType, value float64, more ...string) {
			m, err := prometheus.NewConstMetric(d, t, value, append([]string{s.Kind, s.Name}, more...)...)
			if err != nil {
				m = prometheus.NewInvalidMetric(d, err)
			}
			out <- m
		}
		failing := 0.0
		if s.Failing {
			failing = 1
		}
		give(failingDesc, prometheus.GaugeValue, failing)
		give(lagSecondsDesc, prometheus.GaugeValue, s.LagSeconds)
		give(lagBytesDesc, prometheus.GaugeValue, float64(s.LagBytes))
		give(sentDesc, prometheus.CounterValue, float64(s.Sent))
		give(sentBytesDesc, prometheus.CounterValue, float64(s.SentBytes))
		give(retriedDesc, prometheus.CounterValue, float64(s.Retried))
		for reason, n := range s.Dropped {
			give(droppedDesc, prometheus.CounterValue, float64(n), reason)
		}
		for reason, n := range s.Skipped {
			give(skippedDesc, prometheus.CounterValue, float64(n), reason)
		}
	}
}
