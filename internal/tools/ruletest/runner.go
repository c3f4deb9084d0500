package ruletest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/junitxml"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

// Runner runs files of tests, one after another.
type Runner struct {
	// Engine has the server's settings for queries, with its Parser.
	Engine   promql.EngineOpts
	Increase query.Increase
	// Only picks the tests whose names match any of its patterns. If it is empty, all run.
	Only []*regexp.Regexp
	// IgnoreUnknownFields is about rule files. Files of tests are always read strictly.
	IgnoreUnknownFields bool
	// Diff shows only what is missing and what is surplus. Debug also shows all series after each test.
	Diff, Debug bool
	// Results takes the outcomes, and Notes warnings and what Debug adds.
	Results, Notes io.Writer

	junit junitxml.JUnitXML
}

// Run runs the tests of one file and reports on them. An error means that they could not be run.
func (r *Runner) Run(ctx context.Context, path string, saved []byte) (passed bool, err error) {
	fmt.Fprintln(r.Results, "Processing test file:", printable.Line(path))
	suite := r.junit.Suite(path)
	suite.Settime(time.Now().UTC().Format("2006-01-02T15:04:05"))
	file, ruleFiles, fault := r.load(path, saved)
	if fault != nil {
		suite.Abort(fault)
		return r.report([]string{fault.Error()}), nil //nolint:nilerr // It is the file that is at fault.
	}

	var failed []string
	for i := range file.Tests {
		t := &file.Tests[i]
		picks := func(pattern *regexp.Regexp) bool { return pattern.MatchString(t.Name) }
		if len(r.Only) > 0 && !slices.ContainsFunc(r.Only, picks) {
			continue
		}
		name := cmp.Or(t.Name, fmt.Sprintf("unnamed#%d", i))
		if r.Debug {
			fmt.Fprintf(r.Notes, "The series of the test %s:\n", printable.Line(name))
		}
		failures, err := r.runTest(ctx, file, t, ruleFiles)
		if err != nil {
			return false, err
		}
		suite.Case(name)
		for _, failure := range failures {
			suite.Fail(failure)
			failed = append(failed, name+": "+failure)
		}
	}
	if suite.TestCount == 0 {
		fmt.Fprintln(r.Notes, "  WARNING: no test was run")
	}
	return r.report(failed), nil
}

// WriteJUnit writes the outcomes of all files so far as JUnit XML.
func (r *Runner) WriteJUnit(w io.Writer) error { return r.junit.WriteXML(w) }

func (r *Runner) load(path string, saved []byte) (*testFile, []rules.File, error) {
	file, err := parseFile(saved)
	if err != nil {
		return nil, nil, err
	}
	format := rules.Format{Parser: r.Engine.Parser, Names: model.UTF8Validation, IgnoreUnknownFields: r.IgnoreUnknownFields}
	ruleFiles, unmatched, err := file.readRules(filepath.Dir(path), format)
	for _, pattern := range unmatched {
		fmt.Fprintln(r.Notes, "  WARNING: no rule file matches", printable.Line(pattern))
	}
	return file, ruleFiles, err
}

func (r *Runner) runTest(ctx context.Context, file *testFile, t *test, ruleFiles []rules.File) ([]string, error) {
	e := r.newEvaluation(file, t, ruleFiles, r.Increase)
	if r.Debug {
		e.debug = r.Notes
	}
	failures, err := e.run(ctx)
	if err != nil || len(failures) == 0 || r.Increase == query.Classic {
		return failures, err
	}
	// A test that was written for promtool may fail only because it expects extrapolation.
	inClassic, err := r.newEvaluation(file, t, ruleFiles, query.Classic).run(ctx)
	if err == nil && len(inClassic) == 0 {
		failures[len(failures)-1] += "\n  This test passes with --query.increase=classic, which counts as promtool does."
	}
	return failures, err
}

func (r *Runner) newEvaluation(file *testFile, t *test, ruleFiles []rules.File, mode query.Increase) *evaluation {
	options := r.Engine
	options.EnableAtModifier, options.EnableNegativeOffset = true, true
	options.NoStepSubqueryIntervalFn = func(int64) int64 { return time.Duration(file.EvaluationInterval).Milliseconds() }
	return &evaluation{
		file: file, test: t, ruleFiles: ruleFiles, parser: options.Parser,
		engine:     query.NewEngine(query.Options{EngineOpts: options, Increase: mode}),
		comparison: comparison{fuzzy: file.FuzzyCompare, onlyDifferences: r.Diff},
	}
}

// report ends a file's output, and returns whether it passed.
func (r *Runner) report(failures []string) bool {
	if len(failures) == 0 {
		fmt.Fprint(r.Results, "  SUCCESS\n\n")
		return true
	}
	fmt.Fprintln(r.Results, "  FAILED:")
	for _, failure := range failures {
		indented := "    " + strings.ReplaceAll(failure, "\n", "\n    ")
		fmt.Fprintf(r.Results, "%s\n\n", printable.Lines([]byte(indented)))
	}
	return false
}
