package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/tools/check"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

func addCheck(c *cli) {
	command := c.Command("check", "Find every error in a file, with its line.")
	addCheckConfig(c, command)
	addCheckWebConfig(c, command)
	addCheckRules(c, command)
	addCheckMetrics(c, command)
}

func addCheckConfig(c *cli, parent *kingpin.CmdClause) {
	command := parent.Command("config", "Check a configuration and the files that it names, with no use of the network."+exitCodes)
	newParser := parserFlag(command)
	agent := command.Flag("agent", "Check it for a server that runs with --agent.").Bool()
	syntaxOnly := command.Flag("syntax-only", "Check this file alone, and open none that it names, as on a machine that lacks them.").Bool()
	file := command.Arg("FILE", "The configuration, or - for standard input.").Required().String()
	c.does(command, func(ctx context.Context) error {
		name, saved, err := readInput(ctx, *file)
		if err != nil {
			return err
		}
		return c.printReport(check.Config(name, saved, check.ConfigOptions{Parser: newParser(), Agent: *agent, SyntaxOnly: *syntaxOnly}))
	})
}

func addCheckRules(c *cli, parent *kingpin.CmdClause) {
	command := parent.Command("rules", "Check files of recording and alerting rules, or PrometheusRule manifests."+exitCodes)
	newParser := parserFlag(command)
	files := command.Arg("FILE", "The rule files, or - for standard input.").Required().Strings()
	c.does(command, func(ctx context.Context) error {
		return c.checkEach(ctx, *files, func(name string, saved []byte) *check.Report { return check.Rules(name, saved, newParser()) })
	})
}

func addCheckWebConfig(c *cli, parent *kingpin.CmdClause) {
	command := parent.Command("web-config", "Check files for --web.config.file, and the certificates that they name."+exitCodes)
	files := command.Arg("FILE", "The web configurations.").Required().Strings()
	c.does(command, func(ctx context.Context) error {
		if slices.Contains(*files, "") || slices.Contains(*files, "-") {
			return couldNotRun(errors.New("a web configuration cannot come from standard input: name its file"))
		}
		return c.checkEach(ctx, *files, check.WebConfig)
	})
}

// checkEach goes on past a file that cannot be read.
func (c *cli) checkEach(ctx context.Context, files []string, checkOne func(name string, saved []byte) *check.Report) error {
	var outcomes []error
	for _, file := range files {
		name, saved, err := readInput(ctx, file)
		if err != nil {
			fmt.Fprintf(c.stderr, "onset: %v\n", err)
			outcomes = append(outcomes, loggedError{err})
			continue
		}
		outcomes = append(outcomes, c.printReport(checkOne(name, saved)))
	}
	return errors.Join(outcomes...)
}

func addCheckMetrics(c *cli, parent *kingpin.CmdClause) {
	command := parent.Command("metrics", "Hold a page of metrics to its specification, and list the counters that lack starts."+exitCodes)
	format := command.Flag("format", "One of "+strings.Join(pageFormatNames, ", ")+". By default the content tells. A URL is asked for this format.").
		PlaceHolder("FORMAT").Enum(pageFormatNames...)
	var web httpFlags
	web.declare(command)
	source := command.Arg("FILE|URL", "The page, or - for standard input.").Required().String()
	c.does(command, func(ctx context.Context) error {
		file, err := web.readMetrics(ctx, *source, *format)
		switch asked := metricsfile.Format(*format); {
		case err != nil:
			return err
		case file.Format == metricsfile.OTLPJSON || file.Format == metricsfile.OpenMetricsProtobuf:
			return couldNotRun(fmt.Errorf("%s is %s, which cannot be checked; onset convert reads it", file.Name, file.Format.Title()))
		case asked != "" && file.Format != asked:
			return fmt.Errorf("%s was asked for %s, but answered with %s", file.Name, asked.Title(), file.Format.Title())
		}
		return c.printReport(check.Metrics(file))
	})
}

// parserFlag declares --enable-feature, and returns what makes the parser that a server would have.
func parserFlag(command *kingpin.CmdClause) func() parser.Parser {
	var s serveCommand
	command.Flag("enable-feature", "As for the server. Only the features that change PromQL's grammar matter here.").
		PlaceHolder("NAMES").StringsVar(&s.features)
	return func() parser.Parser {
		s.enableFeatures(slog.New(slog.DiscardHandler))
		return query.NewParser(s.options.Query.Parser)
	}
}

func (c *cli) printReport(r *check.Report) error {
	r.Print(c.stdout)
	if r.Errors() > 0 {
		return loggedError{errors.New(r.File + " is not valid")}
	}
	return nil
}
