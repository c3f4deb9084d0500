package ruletest

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRunner(mode query.Increase) *Runner {
	return &Runner{Increase: mode, Engine: promql.EngineOpts{Parser: query.NewParser(parser.Options{}), Timeout: time.Minute, MaxSamples: 1e6}}
}

// expectOutcome runs a file, which must pass if failure is "" and otherwise fail with that text.
func expectOutcome(t *testing.T, r *Runner, path, failure string) string {
	t.Helper()
	var output strings.Builder
	r.Results, r.Notes = &output, &output
	saved, err := os.ReadFile(path)
	must(t, err)
	passed, err := r.Run(t.Context(), path, saved)
	must(t, err)
	if passed != (failure == "") || !strings.Contains(output.String(), failure) {
		t.Errorf("want the failure %q, got:\n%s", failure, &output)
	}
	return output.String()
}

// save writes a file of tests beside a rules.yml, and returns its path.
func save(t *testing.T, tests, rules string) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "rules.yml"), []byte(rules), 0o666))
	must(t, os.WriteFile(filepath.Join(dir, "tests.yml"), []byte(tests), 0o666))
	return filepath.Join(dir, "tests.yml")
}

func TestCounting(t *testing.T) {
	t.Parallel()
	const born = `{series: 'a_total@st', values: '_ _ -30s-1mx2'}, {series: a_total, values: '_ _ 3x2'}`
	for name, c := range map[string]struct {
		mode               query.Increase
		input, expr, value string
	}{
		"exact gives whole numbers":    {query.Exact, `{series: a_total, values: '10+1x4'}`, "increase(a_total[150s])", "3"},
		"classic extrapolates":         {query.Classic, `{series: a_total, values: '10+1x4'}`, "increase(a_total[150s])", "2.5"},
		"exact counts a birth":         {query.Exact, born, "increase(a_total[5m])", "3"},
		"prometheus uses starts":       {query.Prometheus, born, "increase(a_total[5m]) > bool 0", "1"},
		"classic ignores starts":       {query.Classic, born, "increase(a_total[5m])", "0"},
		"a start can be read":          {query.Exact, born, "start_timestamp(a_total)", "90"},
		"a dip is weighed":             {query.Exact, `{series: a_total, values: '1000 1001 999 1002 1003'}`, "increase(a_total[5m])", "3"},
		"a restart with no fall":       {query.Exact, `{series: 'a@st', values: '-1h-1mx2 -10s -70s'}, {series: a, values: '1x4'}`, "increase(a[3m])", "1"},
		"a start at time 0":            {query.Exact, `{series: 'a@st', values: '_ -1m-1mx3'}, {series: a, values: '_ 7x3'}`, "increase(a[5m])", "7"},
		"a start before 1970":          {query.Exact, `{series: 'a@st', values: '-10s-1mx4'}, {series: a, values: '7x4'}`, "increase(a[5m])", "7"},
		"a life from time 0":           {query.Exact, `{series: 'a@st', values: '0s-1mx4'}, {series: a, values: '2+1x4'}`, "increase(a[5m]) + 100 * resets(a[5m])", "4"},
		"deltas":                       {query.Exact, `{series: a, values: '100 100 _ 101 102', delta: true}`, "increase(a[5m])", "403"},
		"the rate of deltas":           {query.Exact, `{series: a, values: '60x4', delta: true}`, "rate(a[270s])", "1"},
		"deltas with their own starts": {query.Exact, `{series: 'a@st', values: '-10sx4'}, {series: a, values: '5x4', delta: true}`, "irate(a[5m])", "0.5"},
		"deltas by their label":        {query.Exact, `{series: 'a{__temporality__="delta"}', values: '100x4'}`, "sum(increase(a[5m]))", "500"},
		"delta histograms":             {query.Exact, `{series: a, values: '{{count:2 sum:3 buckets:[2]}}x4', delta: true}`, "histogram_count(increase(a[5m]))", "10"},
		"a histogram restarts as one": {query.Exact, `{series: 'h_bucket{le="1"}', values: '5x2 5 5'}, {series: other, values: '1'},
			{series: 'h_bucket{le="+Inf"}', values: '900x2 6 6'}`, `sum(increase(h_bucket{le="1"}[5m]))`, "5"},
		"the later of two lines wins": {query.Exact, `{series: a, values: '1x4'}, {series: a, values: '2'}`, "sum_over_time(a[5m])", "2"},
		"values on several lines":     {query.Exact, `{series: a, values: "1 2\n3\n"}, {series: b, values: '4'}`, "a + b", "7"},
		"NaN equals NaN":              {query.Exact, `{series: a, values: '0'}`, "a / a", ".nan"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tests := "tests: [{input_series: [" + c.input + "], promql_expr_test: [{expr: '" + c.expr + "', eval_time: 4m, exp_samples: [{value: " + c.value + "}]}]}]"
			expectOutcome(t, newRunner(c.mode), save(t, tests, ""), "")
		})
	}
}

const shopRules = `groups:
- name: alerts
  rules:
  - alert: Errors
    expr: job:errors > 0
    for: 1m
    keep_firing_for: 2m
    annotations: {summary: '{{ $value }} in {{ $externalLabels.site }}, see {{ $externalURL }}'}
- name: records
  rules:
  - record: job:errors
    expr: sum by (job) (increase(errors_total[2m]))
`

const shopTests = `rule_files: ['rul*.yml', rules.yml]
group_eval_order: [records, alerts]
tests:
- name: first error
  start_timestamp: 2025-01-31T12:00:00Z
  external_labels: {site: Zürich}
  external_url: http://onset.example
  input_series:
  - {series: 'errors_total{job="shop", code="500"}@st', values: '_ -5s-1mx9'}
  - {series: 'errors_total{job="shop", code="500"}', values: '_ 1x9'}
  alert_rule_test:
  - {eval_time: 1m59s, alertname: Errors}
  - eval_time: 2m
    alertname: Errors
    exp_alerts: &firing
    - exp_labels: {job: shop}
      exp_annotations: {summary: '1 in Zürich, see http://onset.example'}
  - {eval_time: 4m30s, alertname: Errors, exp_alerts: *firing}
  - {eval_time: 5m, alertname: Errors, exp_alerts: []}
`

func TestAlerts(t *testing.T) {
	t.Parallel()
	path := save(t, shopTests, shopRules)
	expectOutcome(t, newRunner(query.Exact), path, "")
	expectOutcome(t, newRunner(query.Classic), path, "first error: alert Errors at 2m\n      expected:\n        {alertname=\"Errors\", job=\"shop\"} with annotations")

	// In the order of the file, the alert sees each record one evaluation later.
	unordered := strings.Replace(shopTests, "group_eval_order: [records, alerts]", "", 1)
	expectOutcome(t, newRunner(query.Exact), save(t, unordered, shopRules), "alert Errors at 2m")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	windows := func(text string) string { return "\ufeff" + strings.ReplaceAll(strings.TrimSpace(text), "\n", "\r\n") }
	wide := func(text string) string {
		var saved []byte
		for _, unit := range utf16.Encode([]rune(windows(text))) {
			saved = binary.LittleEndian.AppendUint16(saved, unit)
		}
		return string(saved)
	}
	for _, saved := range []func(string) string{windows, wide} {
		expectOutcome(t, newRunner(query.Exact), save(t, saved(shopTests), saved(shopRules)), "")
	}
}

func TestFaultyFiles(t *testing.T) {
	t.Parallel()
	input := func(lines string) string { return "tests: [{input_series: [" + lines + "]}]" }
	expecting := func(sample string) string {
		return "tests: [{promql_expr_test: [{expr: '1', exp_samples: [" + sample + "]}]}]"
	}
	for tests, failure := range map[string]string{
		"tests:\n- intervall: 1m":                         `line 2: there is no setting "intervall"`,
		"tests: 3":                                        "line 1: expected a list",
		"group_eval_order: [a, b, a]":                     `names "a" twice`,
		"rule_files: ['[']":                               "rule_files:",
		"tests: [{start_timestamp: noon}]":                "start_timestamp: expected",
		"tests: [{alert_rule_test: [{eval_time: 1m}]}]":   "at 1m has no alertname",
		"tests: [{promql_expr_test: [{expr: 'a[1m]'}]}]":  "not a vector or scalar",
		expecting(`{labels: 'a{'}`):                       `the expected sample "a{"`,
		expecting(`{histogram: '1'}`):                     "expected one histogram",
		input(`{series: a, values: 1x99999999999}`):       "at most 20000000 values",
		input(`{series: 'a{b="1", b="2"}', values: 1}`):   `"b" is given twice`,
		input(`{series: a, values: '{{count:-1}}'}`):      "value 1 of the input series a is refused",
		input(`{series: a@st, values: -1m}`):              "must be followed by",
		input(`{series: a@st, values: -1m}, {series: b}`): "must be followed by",
		input(`{series: a@st, values: -1m}, {series: a}`): "1 starts for 0 values",
		input(`{series: a@st, values: -1}, {series: a}`):  `the start "-1"`,
	} {
		expectOutcome(t, newRunner(query.Exact), save(t, tests, ""), failure)
	}

	clashing := "groups: [{name: a, rules: [{record: b, expr: '1'}, {record: b, expr: '2'}]}]"
	expectOutcome(t, newRunner(query.Exact), save(t, "{rule_files: [rules.yml], tests: [{}]}", clashing), "rule b at 0s:")
}

func TestWhatIsShown(t *testing.T) {
	t.Parallel()
	path := save(t, `rule_files: [gone.yml]
tests:
- input_series: [{series: 'a_total{b="1"}', values: 10+1x4}, {series: 'a_total{b="2"}', values: 0x4}]
  promql_expr_test:
  - expr: increase(a_total[150s])
    eval_time: 4m
    exp_samples: [{labels: '{b="2"}', value: 0}, {labels: '{b="1"}', value: 2.5}]
`, "")
	r := newRunner(query.Exact)
	r.Diff, r.Debug = true, true
	output := expectOutcome(t, r, path, "at 4m\n      - {b=\"1\"} 2.5\n      + {b=\"1\"} 3\n      This test passes with --query.increase=classic")
	var junit strings.Builder
	must(t, r.WriteJUnit(&junit))
	for _, text := range []string{"no rule file matches", "10 @[0]\n", "14 @[240000]", `tests="1" failures="1"`, `<testcase name="unnamed#0"><failure>`} {
		if !strings.Contains(output+junit.String(), text) {
			t.Errorf("%q is not in:\n%s%s", text, output, &junit)
		}
	}
}

func TestAnInterruptedRunLeavesNoFiles(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r := newRunner(query.Exact)
	r.Results = new(strings.Builder)
	_, err := r.Run(ctx, "tests.yml", []byte("tests: [{promql_expr_test: [{expr: '1', eval_time: 200y}]}]"))
	left, _ := os.ReadDir(temporary)
	if !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("got %v, and left %v", err, left)
	}
}

func TestStartNotation(t *testing.T) {
	t.Parallel()
	got, err := parseStarts("_ _x2 0s +5ms -1m30s -1sx1 -1s-2sx2 -3s+1sx1 0s--1sx1")
	must(t, err)
	want := make([]startOffset, 3)
	for _, offset := range []int64{0, 5, -90000, -1000, -1000, -1000, -3000, -5000, -3000, -2000, 0, 1000} {
		want = append(want, startOffset{offset, true})
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for _, text := range []string{"_x0", "1m+1m", "1mx", "x3", "5", "1m-x2", "stale"} {
		if _, err := parseStarts(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzInput(f *testing.F) {
	f.Add("a@st", "_ -1m-1mx2", "a", "1 _ 2+1x1")
	f.Add("a", "{{count:1}}x2 stale", `b{c="d"}`, "")
	p := query.NewParser(parser.Options{})
	f.Fuzz(func(t *testing.T, first, firstValues, second, secondValues string) {
		input, _ := parseInput([]inputLine{{Series: first, Values: firstValues}, {Series: second, Values: secondValues}}, p)
		for _, s := range input {
			if s.starts != nil && len(s.starts) != len(s.values) {
				t.Errorf("%d starts for %d values", len(s.starts), len(s.values))
			}
		}
	})
}
