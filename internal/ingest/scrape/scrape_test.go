package scrape

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/relabel"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

func TestReportSeries(t *testing.T) {
	r := newRig(t)
	const page = "# HELP a Apples.\n# TYPE a gauge\na 1\nb 2\nc 3\n"
	s := newSite(t, page)
	settings := "sample_limit: 9, metric_relabel_configs: [{source_labels: [__name__], regex: 'c|up', action: drop}]"
	r.apply(s.job("app", settings+", extra_scrape_metrics: true"))
	for name, want := range map[string]float64{
		"a": 1, "up": 1, "scrape_samples_scraped": 3, "scrape_samples_post_metric_relabeling": 2,
		"scrape_timeout_seconds": 0.1, "scrape_sample_limit": 9, "scrape_body_size_bytes": float64(len(page)),
	} {
		r.awaitValue(fmt.Sprintf(`%s{job="app",instance=%q}`, name, s.address), want)
	}
	r.awaitMore("a", 2)
	for i, up := range r.samples("up") {
		if up.Value == 1 {
			if added := r.samples("scrape_series_added")[i]; added.Value != 2 || r.samples("a")[0].Time != up.Time {
				t.Errorf("the first scrape at %d added %+v", up.Time, added)
			}
			break
		}
	}
	r.awaitValue("scrape_series_added", 0)
	r.await("metadata", func() bool {
		metadata, _ := r.TargetsActive()["app"][0].GetMetadata("a")
		return metadata.Help == "Apples."
	})

	r.apply(s.job("app", settings))
	r.awaitStale("scrape_body_size_bytes")
}

func TestFailedScrapeStoresOnlyStaleMarkers(t *testing.T) {
	for name, tc := range map[string]struct {
		settings, want, reason string
		answer                 http.HandlerFunc
	}{
		"status":       {"", "HTTP status 404", "target", http.NotFound},
		"syntax":       {"", "line 3", "target", textPage("a 2\nb 2\n{{{\n")},
		"sample limit": {"sample_limit: 1", "sample limit", "sample_limit", textPage("a 2\nb 2\n")},
		"label limit":  {"label_limit: 3", "label", "label_limit", textPage("a 2\nb{c=\"d\"} 2\n")},
		"body size":    {"body_size_limit: 6B", "body size limit", "body_size_limit", textPage("a 2\nb 2\n")},
		"timeout":      {"", "scrape_timeout of 100ms", "timeout", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }},
		"cut short": {"", "unexpected EOF", "target", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			textPage("a 2\nb 2\n")(w, r)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			s := newSite(t, "a 1\n")
			r.apply(s.job("app", "scrape_failure_log_file: failures.json, "+tc.settings))
			r.awaitValue("a", 1)
			s.answer(tc.answer)
			r.awaitError("app", tc.want)
			r.awaitValue("up", 0)
			r.awaitStale("a")
			s.show("a 3\n")
			r.awaitValue("a", 3)

			for _, sample := range append(r.samples("a"), r.samples("b")...) {
				if sample.Value == 2 {
					t.Errorf("stored %+v", sample)
				}
			}
			if testutil.ToFloat64(r.env.metrics.failures.WithLabelValues(tc.reason)) == 0 {
				t.Errorf("no failure was counted as %s", tc.reason)
			}
			logged, err := os.ReadFile(filepath.Join(r.dir, "failures.json"))
			if err != nil || !strings.Contains(string(logged), tc.want) || !strings.Contains(string(logged), `"job_name":"app"`) {
				t.Errorf("failure log: %v, %s", err, logged)
			}
		})
	}
}

func TestStoreErrorShowsOnTarget(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.apply(s.job("app", ""))
	r.awaitValue("a", 1)
	r.inject(func(*metric.Batch) error { return fmt.Errorf("%w: disk full", metric.ErrUnavailable) })
	r.awaitError("app", "disk full")
	s.show("b 1\n")
	r.fault.Store(nil)
	r.awaitValue("b", 1)
	r.awaitStale("a")
}

func TestSeriesLimitShowsOnTarget(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.apply(s.job("app", ""))
	r.awaitValue("a", 1)
	r.store.SetLimits(store.Limits{MaxSeries: 1 + firstExtra})
	s.show("a 2\nb 2\n")
	r.awaitError("app", "max_series")
	r.awaitValue("a", 2)
	r.awaitValue("up", 1)
}

func TestANewTargetHasUpBeyondTheSeriesLimit(t *testing.T) {
	r := newRig(t)
	r.store.SetLimits(store.Limits{MaxSeries: 1})
	r.apply(newSite(t, "a 1\nb 1\n").job("app", ""))
	r.awaitError("app", "max_series")
	r.awaitValue("up", 1)
}

func TestExpiredRefsLoseNoScrape(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.inject(func(b *metric.Batch) error {
		if len(b.Series) < b.Len() {
			return metric.ErrExpiredRef
		}
		return nil
	})
	r.apply(s.job("app", ""))
	r.awaitMore("a", 3)
	s.answer(http.NotFound)
	r.awaitStale("a")
	if testutil.ToFloat64(r.env.metrics.failures.WithLabelValues("store")) > 0 {
		t.Errorf("scrapes failed:\n%s", r.log.String())
	}
}

func TestPanicFailsOnlyItsScrape(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	c := r.load(s.job("broken", ""), s.job("sound", ""))
	c.Jobs[0].MetricRelabelConfigs = []*relabel.Config{nil}
	r.must(r.ApplyConfig(c))
	r.awaitError("broken", "internal error")
	r.awaitValue(`up{job="broken"}`, 0)
	r.awaitValue(`a{job="sound"}`, 1)
}

func TestShutdownLeavesNoTrace(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.apply(s.job("app", ""))
	r.awaitValue("a", 1)
	var asked atomic.Bool
	s.answer(func(_ http.ResponseWriter, request *http.Request) {
		asked.Store(true)
		<-request.Context().Done()
	})
	r.await("a request", asked.Load)
	r.shutDown()
	r.assertStaleOnlyWhenDown("a")
	r.assertStaleOnlyWhenDown("up")
	if testutil.ToFloat64(r.env.metrics.failures.WithLabelValues(otherFailure)) > 0 {
		t.Errorf("the stop counted as a failure:\n%s", r.log.String())
	}
	if r.ApplyConfig(r.load()) == nil {
		t.Error("a stopped manager took a configuration")
	}
}
