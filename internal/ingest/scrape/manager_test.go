package scrape

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	_ "github.com/prometheus/prometheus/discovery/file"
	_ "github.com/prometheus/prometheus/discovery/http"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestFileDiscoveryAndTargetThatGoes(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.write("targets.json", `[{"targets": ["`+s.address+`"]}]`)
	r.apply("job_name: app, file_sd_configs: [{files: [targets.json], refresh_interval: 200ms}]")
	r.awaitValue("a", 1)

	r.write("targets.json", `[]`)
	for _, name := range []string{"a", "up", "scrape_duration_seconds", "scrape_series_added"} {
		r.awaitStale(name)
	}
	if active := r.TargetsActive()["app"]; len(active) > 0 {
		t.Errorf("still active: %v", active)
	}
	r.write("targets.json", `[{"targets": ["`+s.address+`"]}]`)
	r.awaitValue("a", 1)
}

func TestHTTPDiscoveryRelabellingAndDuplicates(t *testing.T) {
	r := newRig(t)
	s, directory := newSite(t, "a 1\n"), newSite(t, "")
	directory.answer(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, strings.ReplaceAll(`[
			{"targets": ["@"], "labels": {"__meta_team": "blue", "__meta_port": "1"}},
			{"targets": ["@"], "labels": {"__meta_team": "blue", "__meta_port": "2"}},
			{"targets": ["@", "@", "@"], "labels": {"__meta_team": "red"}}]`, "@", s.address))
	})
	r.apply("job_name: app, keep_dropped_targets: 2, http_sd_configs: [{url: 'http://" + directory.address + "'}], relabel_configs: [" +
		"{source_labels: [__meta_team], regex: red, action: drop}, {source_labels: [__meta_team], target_label: team}]")
	r.awaitValue(`a{team="blue"}`, 1)
	active, dropped, count := r.TargetsActive()["app"], r.TargetsDropped()["app"], r.TargetsDroppedCounts()["app"]
	if len(active) != 1 || targetLabel(active[0], "team") != "blue" || len(dropped) != 2 || count != 3 {
		t.Errorf("active %v, dropped %v of %d", active, dropped, count)
	}
	families, err := r.registry.Gather()
	r.must(err)
	for _, family := range families {
		if !strings.HasPrefix(family.GetName(), "onset_") {
			t.Errorf("own metric %s", family.GetName())
		}
	}
}

func TestTargetLimit(t *testing.T) {
	r := newRig(t)
	one, two := newSite(t, "a 1\n"), newSite(t, "b 1\n")
	both := staticJob("app", one.address+"', '"+two.address, "target_limit: ")
	r.apply(both + "2")
	r.awaitValue("a", 1)
	r.apply(both + "1")
	r.awaitError("app", "target_limit exceeded (number of targets: 2, limit: 1)")
	r.awaitStale("a")
	r.apply(one.job("app", "target_limit: 1"))
	r.awaitValue("a", 1)
}

func TestBadConfigurationChangesNothing(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\n")
	r.apply(s.job("app", ""))
	bad := r.load(s.job("app", "sample_limit: 5"), s.job("bad", "scrape_failure_log_file: missing/log"))
	if err := r.ApplyConfig(bad); err == nil || !strings.Contains(err.Error(), `job "bad"`) {
		t.Errorf("got %v", err)
	}
	r.awaitMore("a", 2)
	settings, err := r.ScrapePoolConfig("app")
	if pools := r.ScrapePools(); err != nil || settings.SampleLimit != 0 || !slices.Equal(pools, []string{"app"}) {
		t.Errorf("pools %v, error %v", pools, err)
	}
}

func TestRemovedJobGoesStale(t *testing.T) {
	r := newRig(t)
	r.apply(newSite(t, "a 1\n").job("app", ""))
	r.awaitValue("a", 1)
	r.apply()
	r.awaitStale("a")
	r.awaitStale("up")
	if _, err := r.ScrapePoolConfig("app"); err == nil {
		t.Error("the job is still there")
	}
}

// Only a Reader that saw the page without a counter can infer its start, which tells a kept Reader
// from a new one.
func TestWhichReloadsKeepTheReader(t *testing.T) {
	const rules = "metric_relabel_configs: [{source_labels: [__name__], regex: %s, action: drop}]"
	before := fmt.Sprintf(rules, "unseen")
	for name, tc := range map[string]struct {
		after string
		kept  bool
	}{
		"nothing":     {before, true},
		"interval":    {before + ", scrape_interval: 150ms", true},
		"relabelling": {fmt.Sprintf(rules, "other"), false},
		"protocols":   {before + ", scrape_protocols: [PrometheusText0.0.4]", false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			s := newSite(t, "")
			s.answer(func(w http.ResponseWriter, request *http.Request) {
				page := "a 1\n"
				if request.Header.Get("Authorization") != "" {
					page += "# TYPE born_total counter\nborn_total 4\n"
				}
				textPage(page)(w, request)
			})
			r.apply(s.job("app", before))
			r.awaitValue("a", 1)
			r.apply(s.job("app", tc.after+", authorization: {credentials: c}"))
			r.awaitValue("born_total", 4)
			if first := r.samples("born_total")[0]; first.Flags.Has(metric.Inferred) != tc.kept {
				t.Errorf("first sample: %+v", first)
			}
			r.assertStaleOnlyWhenDown("a")
		})
	}
}

func TestSeriesDroppedByNewRulesGoStale(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "a 1\nb 1\n")
	r.apply(s.job("app", ""))
	r.awaitValue("b", 1)
	r.apply(s.job("app", "metric_relabel_configs: [{source_labels: [__name__], regex: b, action: drop}]"))
	r.awaitValue("scrape_samples_post_metric_relabeling", 1)
	r.awaitStale("b")
	r.assertStaleOnlyWhenDown("a")
}

func TestSuccessorIsNotMarkedStale(t *testing.T) {
	r := newRig(t)
	s := newSite(t, "")
	s.answer(func(w http.ResponseWriter, request *http.Request) {
		textPage("a 1\n"+request.URL.Path[1:]+" 1\n")(w, request)
	})
	r.apply(s.job("app", "scrape_interval: 1s, metrics_path: /old"))
	r.awaitValue("old", 1)
	r.apply(s.job("app", "metrics_path: /new"))
	r.awaitValue("new", 1)
	r.awaitStale("old")
	r.assertStaleOnlyWhenDown("a")
	r.assertStaleOnlyWhenDown("up")
}
