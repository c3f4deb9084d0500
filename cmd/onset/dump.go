package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/server"
	"github.com/onset-metrics/onset/internal/tools/transfer"
)

func addDump(c *cli) {
	command := c.Command("dump", "Write a data folder's samples, with their starts, as OpenMetrics 2.0. A server may be using the folder.")
	flagDir := command.Flag("storage.tsdb.path", "The data folder, if DIR is not given.").Default("data/").String()
	dir := command.Arg("DIR", "The data folder or snapshot.").String()
	selectors := command.Flag("match", "A series selector, such as 'up{job=\"api\"}'. Can be repeated. By default, all series.").
		PlaceHolder("SELECTOR").Strings()
	selection := transfer.Selection{MinTime: math.MinInt64, MaxTime: math.MaxInt64}
	command.Flag("min-time", "The earliest time to write."+timeForms).
		PlaceHolder("TIME").SetValue((*boundFlag)(&selection.MinTime))
	command.Flag("max-time", "The latest time to write, in the same forms.").
		PlaceHolder("TIME").SetValue((*boundFlag)(&selection.MaxTime))

	c.does(command, func(ctx context.Context) error {
		if selection.MinTime > selection.MaxTime {
			return server.SettingsError{Err: errors.New("--min-time is after --max-time")}
		}
		for _, text := range *selectors {
			matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(text)
			if err != nil {
				return server.SettingsError{Err: fmt.Errorf("--match %q: %w", text, err)}
			}
			selection.Selectors = append(selection.Selectors, matchers)
		}
		damage, err := transfer.Dump(ctx, c.stdout, cmp.Or(*dir, *flagDir), selection)
		for _, line := range damage {
			fmt.Fprintln(c.stderr, "warning:", line)
		}
		switch {
		case err != nil && ctx.Err() != nil:
			return errors.New("interrupted: the dump is cut short")
		case err == nil && len(damage) > 0:
			return errors.New("the folder is damaged, so the dump may lack samples")
		default:
			return err
		}
	})
}
