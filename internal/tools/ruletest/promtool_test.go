package ruletest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query"
)

// TestPromtoolsOwnFiles holds each file of tests in the Prometheus module to the outcome that it has under promtool.
func TestPromtoolsOwnFiles(t *testing.T) {
	t.Parallel()
	module, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/prometheus/prometheus").Output()
	must(t, err)
	dir := filepath.Join(strings.TrimSpace(string(module)), "cmd", "promtool", "testdata")

	only := func(pattern string) func(*Runner) {
		return func(r *Runner) { r.Only = []*regexp.Regexp{regexp.MustCompile(pattern)} }
	}
	experimental := func(r *Runner) { r.Engine.Parser = query.NewParser(parser.Options{EnableExperimentalFunctions: true}) }
	cases := []struct {
		file string
		set  func(*Runner)
		// failure is a part of the output, or "" if the file passes.
		failure string
	}{
		{file: "at-modifier-test.yml"},
		{file: "bad-input-series.yml", failure: "input series"},
		{file: "bad-promql.yml", failure: "many-to-many"},
		{file: "bad-rules-error-test.yml", failure: "many-to-many"},
		{file: "bad-rules-syntax-test.yml", failure: "could not parse expression"},
		{file: "experimental-functions-test.yml", failure: "is not enabled"},
		{file: "experimental-functions-test.yml", set: experimental},
		{file: "failing.yml", failure: "expected:"},
		{file: "long-period.yml"},
		{file: "negative-offset-test.yml"},
		{file: "no-test-group-interval.yml"},
		{file: "rules_run.yml", failure: "wrong"},
		{file: "rules_run.yml", set: only("correct")},
		{file: "rules_run.yml", set: only("wrong"), failure: "wrong"},
		{file: "rules_run_extrafields.yml", failure: "there is no setting"},
		{file: "rules_run_extrafields.yml", set: func(r *Runner) { r.IgnoreUnknownFields = true }},
		{file: "rules_run_fuzzy.yml", set: only("correct")},
		{file: "rules_run_fuzzy.yml", set: only("wrong"), failure: "expected:"},
		{file: "rules_run_no_fuzzy.yml", failure: "expected:"},
		{file: "start-time-test.yml"},
		{file: "unittest.yml"},
	}
	covered := map[string]bool{}
	for _, c := range cases {
		covered[c.file] = true
		// Promtool counts as classic does. None of its files depends on that, so the others must agree.
		for _, mode := range []query.Increase{query.Classic, query.Prometheus, query.Exact} {
			t.Run(c.file+"/"+mode.String(), func(t *testing.T) {
				t.Parallel()
				r := newRunner(mode)
				if c.set != nil {
					c.set(r)
				}
				expectOutcome(t, r, filepath.Join(dir, c.file), c.failure)
			})
		}
	}

	paths, err := filepath.Glob(filepath.Join(dir, "*.yml"))
	must(t, err)
	holdsTests := regexp.MustCompile(`(?m)^tests:`)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(t, err)
		if holdsTests.Match(text) && !covered[filepath.Base(path)] {
			t.Errorf("%s has no case here", path)
		}
	}
}
