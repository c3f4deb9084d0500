package config

import (
	"log/slog"
	"reflect"
	"strings"
	"testing"

	promconfig "github.com/prometheus/prometheus/config"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/textfile"
)

// loadAsPrometheus counts a panic as a refusal.
func loadAsPrometheus(text string) (c *promconfig.Config, accepted bool) {
	defer func() { _ = recover() }()
	c, err := promconfig.Load(text, slog.New(slog.DiscardHandler))
	return c, err == nil
}

// FuzzLoad checks that the extra key changes nothing else: what Prometheus accepts means the same
// here, and what it refuses for another reason than that key is refused.
func FuzzLoad(f *testing.F) {
	f.Setenv("ONSET_TEST_REGION", "north")
	for _, text := range spellings {
		f.Add(text)
	}
	for _, text := range []string{
		"", "global:\nruntime:\notlp:\nstorage:\n", "runtime: {gogc: 0}", "alerting: {alertmanagers: [~]}",
		"global: {external_labels: {region: '${ONSET_TEST_REGION}', cost: $$5, none: $ONSET_TEST_UNSET, 'a.b': '1'}}",
		"global: {metric_name_validation_scheme: legacy}\notlp: {translation_strategy: NoTranslation}",
		"storage: {tsdb: {out_of_order_time_window: 1h, retention: {time: 1d}}}\nremote_write: [{url: 'http://localhost/w'}]",
		"scrape_configs:\n- &a\n  job_name: a\n  static_configs: [{targets: [x]}]\n  relabel_configs: [{action: labeldrop, regex: b}]\n",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		clean, err := textfile.Clean([]byte(text))
		if err != nil || strings.Contains(string(clean), "scrape_config_files") {
			t.Skip("not text, or would read other files")
		}
		ours, err := Load([]byte(text), "", Defaults{}, nil)
		theirs, accepted := loadAsPrometheus(string(clean))
		if !accepted {
			if err == nil && !hasOnsetKey(clean) {
				t.Fatal("accepted what Prometheus refuses")
			}
			return
		}
		if err != nil {
			t.Fatalf("refused what Prometheus accepts: %v", err)
		}
		if theirs.GlobalConfig.ScrapeInterval == 0 {
			theirs, _ = loadAsPrometheus("") // A null document costs Prometheus its defaults.
		}
		for i, job := range ours.Jobs {
			if job.ProtobufForStarts {
				theirs.ScrapeConfigs[i].ScrapeProtocols = job.ScrapeProtocols
			}
		}
		theirs.SetDirectory("")
		if theirs.Runtime.LogLevel == "" {
			theirs.Runtime.LogLevel = "info"
		}
		if got, want := ours.Prometheus.String(), theirs.String(); got != want {
			t.Fatalf("got:\n%s\nwant:\n%s", got, want)
		}
	})
}

func hasOnsetKey(text []byte) bool {
	var keys map[string]any
	err := yaml.Unmarshal(text, &keys)
	_, has := keys["onset"]
	return err == nil && has
}

// A section that a newer Prometheus adds must be put to use, or listed in withoutEffect.
func TestEverySectionIsKnown(t *testing.T) {
	for value, want := range map[reflect.Type]int{
		reflect.TypeFor[promconfig.Config]():        12,
		reflect.TypeFor[promconfig.GlobalConfig]():  24,
		reflect.TypeFor[promconfig.RuntimeConfig](): 2,
		reflect.TypeFor[promconfig.StorageConfig](): 2,
		reflect.TypeFor[promconfig.TSDBConfig]():    5,
		reflect.TypeFor[promconfig.ScrapeConfig]():  32,
	} {
		if got := value.NumField(); got != want {
			t.Errorf("%v has %d fields, and %d were accounted for", value, got, want)
		}
	}
}
