package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/tools/ruletest"
)

func addTest(c *cli) {
	parent := c.Command("test", "Run unit tests.")
	command := parent.Command("rules", "Run unit tests of rules, written as for promtool. The exit code is 1 if one fails or a file is at fault.")
	runner := &ruletest.Runner{Results: c.stdout, Notes: c.stderr}
	var s serveCommand
	junit := parent.Flag("junit", "Also write the outcomes to this file, as JUnit XML.").PlaceHolder("FILE").String()
	command.Flag("query.increase", "As for the server: exact, prometheus, or classic, which counts as promtool does.").
		Default(runner.Increase.String()).SetValue(&runner.Increase)
	command.Flag("enable-feature", "As for the server. Only the features of PromQL matter here.").PlaceHolder("NAMES").StringsVar(&s.features)
	command.Flag("run", "Run only the tests whose names match this regular expression. It may be repeated.").
		PlaceHolder("REGEXP").RegexpListVar(&runner.Only)
	command.Flag("diff", "Show only what is missing (-) and what is surplus (+).").BoolVar(&runner.Diff)
	command.Flag("debug", "After each test, show the samples of its input series and rules.").BoolVar(&runner.Debug)
	command.Flag("ignore-unknown-fields", "Allow fields in rule files that the server would refuse.").BoolVar(&runner.IgnoreUnknownFields)
	files := command.Arg("FILE", "The files of tests, or - for standard input.").Required().Strings()

	c.does(command, func(ctx context.Context) error {
		s.enableFeatures(slog.New(slog.DiscardHandler))
		runner.Engine = s.options.Query.Engine
		runner.Engine.Parser = query.NewParser(s.options.Query.Parser)
		runner.Engine.EnableTypeAndUnitLabels = s.options.TypeAndUnitLabels
		runner.Engine.Timeout, runner.Engine.MaxSamples = defaultQueryTimeout, defaultMaxSamples

		passed, err := c.runRuleTests(ctx, runner, *files)
		if err == nil && *junit != "" {
			err = writeJUnit(runner, *junit)
		}
		if err == nil && !passed {
			return loggedError{errors.New("a test failed")}
		}
		return couldNotRun(err)
	})
}

func (c *cli) runRuleTests(ctx context.Context, runner *ruletest.Runner, files []string) (allPassed bool, err error) {
	allPassed = true
	for _, file := range files {
		name, saved, err := readInput(ctx, file)
		if err != nil {
			// As in promtool, a missing file is a failure like any other.
			fmt.Fprintf(c.stderr, "onset: %v\n", err)
			allPassed = false
			continue
		}
		passed, err := runner.Run(ctx, name, saved)
		if err != nil {
			return false, err
		}
		allPassed = allPassed && passed
	}
	return allPassed, nil
}

func writeJUnit(runner *ruletest.Runner, path string) error {
	var xml bytes.Buffer
	err := runner.WriteJUnit(&xml)
	if err == nil {
		err = os.WriteFile(path, xml.Bytes(), 0o666)
	}
	if err != nil {
		return fmt.Errorf("--junit: %w", err)
	}
	return nil
}
