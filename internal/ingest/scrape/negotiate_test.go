package scrape

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
)

func TestStartsThatOnlyTextCarriesAreFound(t *testing.T) {
	r := newRig(t)
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts{Name: "orders_total"}, func() float64 { return 3 }))
	withoutStarts := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	s := newSite(t, "")
	// Like the Java client, it pays no heed to weights.
	s.answer(func(w http.ResponseWriter, request *http.Request) {
		if strings.Contains(request.Header.Get("Accept"), "protobuf") {
			withoutStarts.ServeHTTP(w, request)
			return
		}
		w.Header().Set("Content-Type", "application/openmetrics-text; version=1.0.0")
		fmt.Fprint(w, "# TYPE orders counter\norders_total 3\norders_created 1700000000\n# EOF\n")
	})
	r.apply(s.job("default", "scrape_interval: 1s"), s.job("listed", "scrape_protocols: [PrometheusProto, OpenMetricsText1.0.0]"))
	r.await("a start", func() bool {
		samples := r.samples(`{__name__=~"orders.*", job="default"}`)
		return len(samples) > 0 && samples[len(samples)-1].Start == 1700000000000
	})
	r.awaitMore(`orders_total{job="listed"}`, 3)
	for _, sample := range r.samples(`orders_total{job="listed"}`) {
		if sample.Start != 0 {
			t.Fatalf("a job with its own protocols left protobuf: %+v", sample)
		}
	}
}

func TestNegotiation(t *testing.T) {
	// A scrape's outcome is s for starts, n for counters without, g for only gauges, or f for a failure.
	// What is asked for is P or T.
	for name, c := range map[string]struct{ outcomes, asked string }{
		"starts in protobuf":      {"ssfs", "PPPP"},
		"starts in text":          {"nssfgs", "PTTTTT"},
		"no starts":               {"nnnn", "PTPP"},
		"no counters yet":         {"ggns", "PPPT"},
		"text fails":              {"nfnn", "PTPP"},
		"another program is back": {"nnfnss", "PTPPTT"},
		"text loses its starts":   {"nsnss", "PTTPP"},
	} {
		var state negotiation
		asked := ""
		for _, outcome := range c.outcomes {
			stats, format := page.Stats{Format: exposition.Protobuf}, "P"
			if state.asksForText() {
				stats.Format, format = exposition.Text, "T"
			}
			switch asked += format; outcome {
			case 's':
				stats.Counters, stats.CountersWithStart = 2, 1
			case 'n':
				stats.Counters = 2
			}
			state = state.after(stats, outcome == 'f')
		}
		if asked != c.asked {
			t.Errorf("%s: asked for %s, want %s", name, asked, c.asked)
		}
	}
}
