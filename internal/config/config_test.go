package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/model/starts"
)

func mustLoad(t *testing.T, text string, defaults Defaults) *Config {
	t.Helper()
	c, err := Load([]byte(text), "/etc/onset", defaults, nil)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return c
}

func writeFiles(t *testing.T, files map[string]string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

var spellings = map[string]string{
	"first":        "onset:\n  max_series: 7\nscrape_configs:\n- job_name: api\n",
	"last":         "scrape_configs:\n- job_name: api\nonset:\n  # comment\n  max_series: 7",
	"between":      "---\nglobal: {}\n'onset': {\n  max_series: 7\n}\nscrape_configs: [{job_name: api}]\n...\n",
	"json":         `{"scrape_configs": [{"job_name": "api"}], "onset": {"max_series": 7}}`,
	"indented":     "  onset:\n    max_series: 7\n  scrape_configs:\n  - job_name: api\n",
	"explicit key": "? onset\n: max_series: 7\nscrape_configs: [{job_name: api}]\n",
	"merged":       "<<: {onset: {max_series: 7}}\nscrape_configs: [{job_name: api}]\n",
	"anchor in":    "onset: {max_series: 7, jobs: {&name api: {}}}\nscrape_configs: [{job_name: *name}]\n",
	"anchor out":   "scrape_configs: [{job_name: api, sample_limit: &n 7}]\nonset: {max_series: *n}\n",
	"decoy":        "onset: {max_series: 7}\nglobal:\n  external_labels:\n    onset: |\n      onset:\n        max_series: 9\nscrape_configs: [{job_name: api}]\n",
}

func TestOnsetKeyInAnySpelling(t *testing.T) {
	for name, text := range spellings {
		c := mustLoad(t, text, Defaults{})
		if c.Onset.MaxSeries != 7 || len(c.Jobs) != 1 || c.Jobs[0].JobName != "api" {
			t.Errorf("%s: got %+v and jobs %+v", name, c.Onset, c.Jobs)
		}
	}
}

func TestErrorsNameTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"onset:\n  max_series: 1\n\nglobal:\n  typo: 1\n":                  "line 5: field typo not found",
		"global: {}\nonset:\n  scrape:\n    infer: true\n":                 "line 4: field infer not found",
		"onset: {}\nonsett: {}\n":                                          "line 2: field onsett not found",
		"global: {}\n# caf\xe9\n":                                          "line 2: the text is not UTF-8",
		"onset: {}\nonset: {}\n":                                           "line 2: field onset already set",
		"onset:\n  max_series: many\n":                                     "line 2: cannot unmarshal",
		"\nonset:\n  max_series: -1\n":                                     "line 3: onset.max_series: must not be negative",
		"onset:\n\n  delta_overlap: both\n":                                "line 3: onset.delta_overlap",
		"onset:\n  jobs:\n    a:\n    b:\nscrape_configs: [{job_name: a}]": "line 4: onset.jobs.b: no scrape configuration",
		"onset: {}\nglobal:\n\tscrape_interval: 1s\n":                      "line 3",
		"onset: {}\notlp: {translation_strategy: Odd}\n":                   "unsupported OTLP translation strategy",
		"onset: {}\nscrape_configs: [{job_name: a}, {job_name: a}]":        "multiple scrape configs",
	} {
		if _, err := Load([]byte(text), "", Defaults{}, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestOnsetSettings(t *testing.T) {
	c := mustLoad(t, `
scrape_configs: [{job_name: a}, {job_name: b}]
onset:
  delta_overlap: interpolate
  scrape: {keep_created: true}
  jobs:
    b: {infer_starts: false, keep_created: false, process_start: true}
`, Defaults{})
	if c.Onset.DeltaOverlap != starts.Interpolate {
		t.Errorf("overlap: %v", c.Onset.DeltaOverlap)
	}
	if a, b := c.Jobs[0].Starts, c.Jobs[1].Starts; a != (Starts{Infer: true, KeepCreated: true}) || b != (Starts{FromProcess: true}) {
		t.Errorf("got %+v and %+v", a, b)
	}
}

func TestFileOverridesFlags(t *testing.T) {
	day := model.Duration(24 * time.Hour)
	flags := Defaults{ExtraScrapeMetrics: true, LogLevel: "debug", Retention: promconfig.TSDBRetentionConfig{Time: day}}
	for _, silent := range []string{"", "# nothing", "~", "global:\nruntime:\nstorage:\n", "global: {}\nruntime: {gogc: 50}\nstorage: {tsdb: {}}"} {
		c := mustLoad(t, silent, flags).Prometheus
		if !*c.GlobalConfig.ExtraScrapeMetrics || c.Runtime.LogLevel != "debug" || *c.StorageConfig.TSDBConfig.Retention != flags.Retention {
			t.Errorf("%q lost the flags:\n%s", silent, c)
		}
	}

	c := mustLoad(t, "global: {extra_scrape_metrics: false}\nruntime: {log_level: info}\nstorage: {tsdb: {retention: {size: 1KB}}}\nscrape_configs: [{job_name: a}]", flags)
	if p := c.Prometheus; c.Jobs[0].ExtraScrapeMetricsEnabled() || p.Runtime.LogLevel != "info" ||
		*p.StorageConfig.TSDBConfig.Retention != (promconfig.TSDBRetentionConfig{Size: 1024}) {
		t.Errorf("the flags won:\n%s", p)
	}

	c = mustLoad(t, "scrape_configs: [{job_name: a}, {job_name: b, extra_scrape_metrics: false}]", flags)
	if !c.Jobs[0].ExtraScrapeMetricsEnabled() || c.Jobs[1].ExtraScrapeMetricsEnabled() {
		t.Errorf("extra metrics by job:\n%s", c.Prometheus)
	}
	if *promconfig.DefaultGlobalConfig.ExtraScrapeMetrics {
		t.Error("Prometheus's package default was changed")
	}
}

func TestDefaultProtocols(t *testing.T) {
	const prometheusOrder = "[OpenMetricsText1.0.0, OpenMetricsText0.0.1, PrometheusText1.0.0, PrometheusText0.0.4]"
	for _, tc := range []struct {
		global, job string
		first       promconfig.ScrapeProtocol
		forStarts   bool
	}{
		{"", "", promconfig.PrometheusProto, true},
		{"", "scrape_native_histograms: true", promconfig.PrometheusProto, false},
		{"", "scrape_protocols: " + prometheusOrder, promconfig.OpenMetricsText1_0_0, false},
		{"scrape_protocols: " + prometheusOrder, "", promconfig.OpenMetricsText1_0_0, false},
	} {
		job := mustLoad(t, "global: {"+tc.global+"}\nscrape_configs: [{job_name: a, "+tc.job+"}]", Defaults{}).Jobs[0]
		if job.ScrapeProtocols[0] != tc.first || job.ProtobufForStarts != tc.forStarts || slices.Contains(job.ScrapeProtocols, promconfig.OpenMetricsText2_0_0) {
			t.Errorf("%+v: got %v, %v", tc, job.ScrapeProtocols, job.ProtobufForStarts)
		}
	}
}

func asUTF16(text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}

func TestScrapeConfigFilesAsPeopleSaveThem(t *testing.T) {
	dir := writeFiles(t, map[string]string{
		"onset.yml":  "\ufeffglobal:\r\n  scrape_interval: 3s\r\nscrape_config_files: [jobs/*.yml]\r\nonset:\r\n  jobs: {café: {process_start: true}}",
		"jobs/a.yml": asUTF16("scrape_configs:\r\n- job_name: café\r\n  basic_auth: {username: u, password_file: secret}\r\n"),
	})
	c, err := LoadFile(filepath.Join(dir, "onset.yml"), Defaults{ExtraScrapeMetrics: true}, nil)
	if err != nil {
		t.Fatal(err)
	}
	job := c.Jobs[0]
	if job.JobName != "café" || job.ScrapeInterval.String() != "3s" || !job.Starts.FromProcess || !job.ProtobufForStarts ||
		!job.ExtraScrapeMetricsEnabled() || job.HTTPClientConfig.BasicAuth.PasswordFile != filepath.Join(dir, "jobs", "secret") {
		t.Errorf("got %+v, %+v", job, job.ScrapeConfig)
	}
}

func TestBadScrapeConfigFiles(t *testing.T) {
	for text, want := range map[string]string{
		"scrape_configs: [{job_name: main}]":          `job name "main" is already used in the main file`,
		"scrape_configs:\n- job_name: a\n  typo: 1\n": `line 3: there is no setting "typo"`,
		"scrape_configs: [~]":                         "empty or null",
	} {
		dir := writeFiles(t, map[string]string{"main.yml": "scrape_config_files: [more.yml]\nscrape_configs: [{job_name: main}]", "more.yml": text})
		_, err := LoadFile(filepath.Join(dir, "main.yml"), Defaults{}, nil)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "more.yml") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestErrorsShowNoSecrets(t *testing.T) {
	for job, want := range map[string]string{
		`basic_auth: hunter2`:                                   "line 3: expected a section",
		`authorization: {credentials:hunter2}`:                  `line 3: there is no setting "credentials"`,
		`proxy_url: "http://me:hunter2@ho st/"`:                 "the URL is malformed",
		`static_configs: [{targets: ["me:hunter2@host/path"]}]`: "not a valid hostname",
		`bearer_token: *hunter2`:                                "unknown anchor",
		`bearer_token: !!int hunter2`:                           "cannot decode",
	} {
		text := "scrape_configs:\n- job_name: a\n  " + job + "\n"
		dir := writeFiles(t, map[string]string{
			"main.yml": text, "wide.yml": asUTF16(text), "includes.yml": "scrape_config_files: [main.yml]",
		})
		for _, file := range []string{"main.yml", "wide.yml", "includes.yml"} {
			_, err := LoadFile(filepath.Join(dir, file), Defaults{}, nil)
			if err == nil || strings.Contains(err.Error(), "hunter") || !strings.Contains(err.Error(), want) {
				t.Errorf("%s with %s: got %v, want %q", file, job, err, want)
			}
		}
	}
}

func TestUnused(t *testing.T) {
	c := mustLoad(t, `
tracing: {endpoint: "localhost:4317"}
rule_files: []
storage:
  exemplars: {max_exemplars: 5}
  tsdb:
    out_of_order_time_window: 0s
    stale_series_compaction_threshold: 0.5
    chunk_encoding: {floats: xor2}
    retention: {size: 1GB, percentage: 50}
`, Defaults{})
	var got []string
	for _, unused := range c.Unused() {
		got = append(got, strings.TrimPrefix(unused.Setting, "storage.tsdb."))
	}
	want := []string{"tracing", "storage.exemplars", "out_of_order_time_window", "stale_series_compaction_threshold", "chunk_encoding", "retention.size"}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if unused := mustLoad(t, spellings["first"], Defaults{}).Unused(); len(unused) > 0 {
		t.Errorf("got %v for a plain file", unused)
	}
}
