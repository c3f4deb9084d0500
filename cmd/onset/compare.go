package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/yamlerror"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/compare"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

func addCompare(c *cli) {
	command := c.Command("compare", "List the alerts that would fire differently in classic and in exact mode, over a server's history."+exitCodes)
	var remote serverFlags
	remote.declare(command)
	var start, end time.Time
	command.Flag("start", "The beginning of the period. By default, the server's oldest sample."+timeForms).PlaceHolder("TIME").SetValue((*momentFlag)(&start))
	command.Flag("end", "The end of the period. By default, now.").PlaceHolder("TIME").SetValue((*momentFlag)(&end))
	paths := command.Arg("RULE_FILE", "The rule files, or - for standard input. Include those that record what the alerts read.").Required().Strings()

	c.does(command, func(ctx context.Context) error {
		files, err := c.readRuleFiles(ctx, *paths)
		if err != nil {
			return err
		}
		server, err := remote.connect()
		if err != nil {
			return err
		}
		return couldNotRun(compare.Run(ctx, server, files, start, end, c.stdout))
	})
}

// readRuleFiles reports the faults of all files before it fails.
func (c *cli) readRuleFiles(ctx context.Context, paths []string) (files []rules.File, err error) {
	format := rules.Format{Parser: compare.Parser, Names: model.UTF8Validation}
	var faults []error
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			continue
		}
		name, saved, err := readInput(ctx, path)
		if err != nil {
			return nil, err
		}
		groups, errs := format.Parse(saved, slog.New(slog.DiscardHandler))
		for _, err := range errs {
			fmt.Fprintf(c.stderr, "onset: %s\n", printable.Lines(fmt.Appendf(nil, "%s: %v", name, yamlerror.Error(err, nil))))
			faults = append(faults, loggedError{err})
		}
		files = append(files, rules.File{Path: name, Groups: groups})
	}
	return files, errors.Join(faults...)
}
