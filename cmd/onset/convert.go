package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/onset-metrics/onset/internal/tools/convert"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
	"github.com/onset-metrics/onset/internal/tools/printable"
)

func addConvert(c *cli) {
	formats := append(slices.Clone(pageFormatNames), string(metricsfile.OTLPJSON))
	command := c.Command("convert", "Write metrics, with their starts, in another format. What it cannot carry is said on standard error."+exitCodes)
	to := command.Flag("to", "One of "+strings.Join(formats, ", ")+".").PlaceHolder("FORMAT").Required().Enum(formats...)
	from := command.Flag("from", "The format of the input. By default the content tells. A URL is asked for this format.").PlaceHolder("FORMAT").Enum(formats...)
	var web httpFlags
	web.declare(command)
	source := command.Arg("FILE|URL", "The metrics, or - for standard input.").Required().String()

	c.does(command, func(ctx context.Context) error {
		target := metricsfile.Format(*to)
		if target == metricsfile.Protobuf && isTerminal(c.stdout) {
			return couldNotRun(errors.New("protobuf is binary: send the output to a file or a pipe"))
		}
		file, err := web.readMetrics(ctx, *source, *from)
		if err != nil {
			return err
		}
		output, notes, err := convert.Convert(ctx, file, target, time.Now())
		if ctx.Err() != nil {
			return couldNotRun(ctx.Err())
		} else if err != nil {
			return errors.New(printable.Line(fmt.Sprintf("%s, read as %s: %v", file.Name, file.Format.Title(), err)))
		}
		if isTerminal(c.stdout) {
			output = printable.Lines(output)
		}
		_, err = c.stdout.Write(output)
		for _, note := range notes {
			fmt.Fprintln(c.stderr, "warning:", printable.Line(note))
		}
		return couldNotRun(err)
	})
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
