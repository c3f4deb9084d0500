package check

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/prometheus/prometheus/discovery/file"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

var options = ConfigOptions{Parser: query.NewParser(parser.Options{})}

// expect checks main.yml among files in which "#! words" marks each line that must have an error,
// and "#? words" a warning. No other line may have either.
func expect(t *testing.T, files map[string]string) *Report {
	t.Helper()
	return expectOf(t, files, func(file string, saved []byte) *Report { return Config(file, saved, options) })
}

func expectOf(t *testing.T, files map[string]string, check func(file string, saved []byte) *Report) *Report {
	t.Helper()
	t.Chdir(t.TempDir())
	want := map[string]string{}
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		for i, line := range strings.Split(text, "\n") {
			for mark, warning := range map[string]bool{"#! ": false, "#? ": true} {
				if _, words, found := strings.Cut(line, mark); found {
					want[fmt.Sprint(name, ":", i+1, " ", warning)] = strings.TrimSpace(words)
				}
			}
		}
	}
	r := check("main.yml", []byte(files["main.yml"]))
	for _, f := range r.Findings {
		place := fmt.Sprint(f.File, ":", f.Line, " ", f.Warning)
		if words, found := want[place]; !found || !strings.Contains(f.Message, words) || strings.Contains(f.Message, "hunter") {
			t.Errorf("got %s; want %q", f, words)
		}
		delete(want, place)
	}
	if len(want) > 0 {
		t.Errorf("not reported: %v", want)
	}
	return r
}

const faultyConfig = `global:
  scrape_interval: 15x #! unknown unit
  evaluation_intervall: 1m #! no setting "evaluation_intervall"
tracing: #? no effect
  endpoint: localhost:1
rule_files:
  - rules/*.yml
  - gone.yml #! cannot read gone.yml
  - none/*.yml #? no file matches
scrape_config_files: [jobs/*.yml]
scrape_configs:
  - job_name: a
    scrape_interval: 5s
    scrape_timeout: 9s #! timeout greater
    honor_labels: maybe #! true or false
    relabel_configs:
      - {action: keep, regex: ok}
      - action: explode #! unknown relabel action
        target_label: x
      - regex: "(" #! missing closing
        target_label: x
  - job_name: a #! multiple scrape configs
    sample_limit: -1 #! whole number
    infer_starts: false #! belongs under onset.scrape or onset.jobs.NAME
    static_configs:
      - targets: [ok:1]
      - targets: ["http://b/"] #! not a valid hostname
  - metrics_path: /nameless
    job_nam: typo #! no setting
    basic_auth:
      password_file: missing #! cannot read missing
  -
    job_name: tls
    tls_config:
      ca_file: ca.pem #! cannot read ca.pem
  - job_name: twice
    scheme: http
    scheme: https #! given twice
    tls_config: #! unable to use specified CA
      ca_file: main.yml
remote_write:
  - url: http://localhost:1
  - name: nowhere #! url
onset:
  max_series: -1 #! negative
  delta_overlap: sometimes #! delta_overlap
  jobs:
    included: {infer_starts: false}
    absent: {infer_starts: false} #! no scrape configuration
`

const faultyRules = `groups:
  - name: one
    interval: soon #! not a valid duration
    rules:
      - record: fine
        expr: up
      - record: broken
        expr: sum(up #! unclosed left parenthesis
      - alert: Late
        expr: up == 0
        labels:
          fine: "{{ $value }}"
          bad: "{{ .Oops" #! unclosed action
        annotation: {} #! no setting "annotation"
      - record: waits
        expr: up
        for: 5m #! invalid field 'for'
      - record: broken_too
        expr: sum(up #! unclosed left parenthesis
  - name: one #! repeated
    rules:
      - alert: Empty #! 'expr' must be set
`

func TestEveryErrorHasItsLine(t *testing.T) {
	expect(t, map[string]string{
		"main.yml":    faultyConfig,
		"rules/a.yml": faultyRules,
		"rules/b.yml": "groups:\n  - name: a\n    rules: []\n   oops: 1 #! not valid YAML\n",
		"jobs/a.yml": "\ufeffscrape_configs:\r\n  - job_name: included\r\n    authorization: {credentials_file: a.yml}\r\n" +
			"  - job_name: tls #! multiple scrape configs\r\n    body_size_limit: big #! big\r\nglobal: {} #! only scrape_configs",
	})
}

func TestValidConfiguration(t *testing.T) {
	r := expect(t, map[string]string{
		"main.yml": `rule_files: [r.yml]
global: {external_labels: {source_file: x}, query_log_file: new.log}
scrape_configs:
  - &base
    job_name: a
    file_sd_configs:
      - files: [later.json] #? no file matches
`,
		"r.yml": "groups: [{name: a, rules: [{record: b, expr: start_timestamp(c)}]}]\n--- #? first document\ngroups: []\n",
	})
	if r.Errors() != 0 || r.Summary != "1 job, 1 rule" {
		t.Errorf("got %+v", r)
	}
}

func TestSyntaxOnlyOpensNoOtherFile(t *testing.T) {
	const text = `rule_files: [gone.yml]
scrape_config_files: [broken.yml]
global: {query_log_file: gone/log}
scrape_configs: [{job_name: a, tls_config: {ca_file: gone.pem}, file_sd_configs: [{files: [broken.yml]}]}]
onset: {jobs: {included: {starts: trust}}}
`
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("broken.yml", []byte("["), 0o600))
	o := ConfigOptions{Parser: options.Parser, SyntaxOnly: true}
	require.Empty(t, Config("main.yml", []byte(text), o).Findings)
	require.Equal(t, 1, Config("main.yml", []byte(text+"remote_write: [{url: /write}]"), o).Errors())
	require.Equal(t, 1, Config("main.yml", []byte(strings.Replace(text, "trust", "hope", 1)), o).Errors())
	require.Equal(t, 1, Config("main.yml", []byte("onset: {jobs: {absent: {}}}"), o).Errors())
}

func TestMergesAreKeptWhileSearching(t *testing.T) {
	expect(t, map[string]string{"main.yml": `scrape_configs:
  - job_name: a
    basic_auth: &auth {username: u, password: "123"}
    honor_labels: yes
    params:
  - job_name: b
    basic_auth: {<<: *auth}
    scrape_interval: 1 #! duration
`})
}

func TestViewsThatConflictAreOneError(t *testing.T) {
	expect(t, map[string]string{"main.yml": `onset:
  views:
    a:
      match: a_total
      output: both_total
    b:
      match: b_total
      output: both_total #! the same series as view "a"
    c:
      match: c_total
      interval: 1ms #! must be from
      output: c_sum_total
`})
}

func TestSecretsAreNotShown(t *testing.T) {
	expect(t, map[string]string{"main.yml": `scrape_configs:
  - job_name: a
    basic_auth: hunter1 #! expected a section
    authorization: {credentials:hunter2} #! no setting "credentials"
  - job_name: b
    bearer_token_file: "hunter3\nhunter3" #! looks like its content
    proxy_url: "http://u:hunter 4@proxy" #! malformed
    static_configs:
      - targets: ["http://u:hunter5@host/"] #! not a valid hostname
remote_write:
  - url: "http://u:hunter6/x@host" #! malformed
`})
	expect(t, map[string]string{"main.yml": "a: 1\npassword: *hunter7 #! needs quotes\nb: 2\n"})
}

func TestStartsReport(t *testing.T) {
	page := "# TYPE a counter\na_total{x=\"1\"} 1\na_created{x=\"1\"} 1700000000\na_total{x=\"2\"} 1\n" +
		"# TYPE h histogram\nh_bucket{le=\"+Inf\"} 1\nh_count 1\nh_sum 1\n# TYPE g gauge\ng 1\n# EOF\n"
	file := metricsfile.File{Name: "page", Format: metricsfile.OpenMetrics, Data: []byte("\ufeff" + strings.ReplaceAll(page, "\n", "\r\n"))}
	var out strings.Builder
	Metrics(file).Print(&out)
	if want := "page is valid: OpenMetrics 1.0, 6 samples\nCounters, histograms and summaries with a start: 1 of 3.\n" +
		"Without a start:\n  a_total (1 of 2)\n  h (1 of 1)\n"; !strings.HasPrefix(out.String(), want) {
		t.Errorf("got:\n%s", &out)
	}
	if file.Served = true; Metrics(file).Errors() == 0 {
		t.Error("a server's byte-order mark and CRLF passed")
	}
}

func TestUnseenCharactersAreNamed(t *testing.T) {
	expect(t, map[string]string{"main.yml": "global:\n\tscrape_interval: 1s #! line 2 is indented with a tab\n"})
	expect(t, map[string]string{"main.yml": "scrape_configs:\n- job_name:\u00a0a\n  scheme: http #! line 2 has a no-break space\n"})
}

// FuzzConfig holds the check to the loader's verdict.
func FuzzConfig(f *testing.F) {
	for _, seed := range []string{"", "a", "- a", "&a [*a]", "? [a]\n: b", "scrape_configs: [~, {}, {job_name: []}]", "onset: {views: {a: {}}}", "groups: [~, {rules: [~]}]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "file") {
			t.Skip()
		}
		_, err := config.Load([]byte(text), ".", config.Defaults{}, nil)
		if r := Config("main.yml", []byte(text), options); err != nil && r.Errors() == 0 {
			t.Errorf("no finding for %v", err)
		}
		Rules("rules.yml", []byte(text), options.Parser)
	})
}
