package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/onset-metrics/onset/internal/tools/transfer"
)

func addImport(c *cli) {
	command := c.Command("import", "Copy samples into a data folder that no server is using.")
	dir := command.Flag("storage.tsdb.path", "The data folder to fill. It is made if it is missing.").Default("data/").String()

	prometheus := command.Command("prometheus", "Import a Prometheus data folder or snapshot, without writing to it.")
	source := prometheus.Arg("DIR", "The folder that holds Prometheus's blocks or wal.").Required().String()
	c.does(prometheus, func(ctx context.Context) error {
		return c.runImport(ctx, *dir, func(o transfer.Options) (transfer.Summary, error) {
			return transfer.ImportPrometheus(ctx, *source, o)
		})
	})

	openMetrics := command.Command("openmetrics", "Import OpenMetrics 1.0 or 2.0 text with timestamps, such as that of onset dump.")
	file := openMetrics.Arg("FILE", "The file, or - for standard input.").Required().String()
	c.does(openMetrics, func(ctx context.Context) error {
		text, size, err := openText(ctx, *file)
		if err != nil {
			return err
		}
		defer text.Close()
		return c.runImport(ctx, *dir, func(o transfer.Options) (transfer.Summary, error) {
			return transfer.ImportOpenMetrics(ctx, text, size, o)
		})
	})
}

// openText returns a reader that the context interrupts even while it waits for a pipe, and the size
// of a regular file.
func openText(ctx context.Context, name string) (_ io.ReadCloser, size int64, err error) {
	file := os.Stdin
	// The parser of arguments hands over a lone - as empty.
	if name != "" && name != "-" {
		if file, err = os.Open(name); err != nil {
			return nil, 0, err
		}
	}
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, 0, errors.Join(fmt.Errorf("%s is a folder, not a file", name), file.Close())
	} else if err == nil && info.Mode().IsRegular() {
		return file, info.Size(), nil
	}
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(w, file)
		w.CloseWithError(errors.Join(err, file.Close()))
	}()
	return r, 0, nil
}

func (c *cli) runImport(ctx context.Context, dir string, run func(transfer.Options) (transfer.Summary, error)) error {
	stderr, isFile := c.stderr.(*os.File)
	meter := transfer.NewMeter(c.stderr, isFile && term.IsTerminal(int(stderr.Fd())) && os.Getenv("TERM") != "dumb")
	summary, err := run(transfer.Options{Dir: dir, Progress: meter.Show})
	meter.Clear()
	if err == nil || summary.Added > 0 {
		fmt.Fprint(c.stdout, summary.Describe(time.Now()))
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("interrupted: the days that were finished are kept, and the same command goes on from there")
	case err == nil && !summary.Complete():
		return errors.New("not everything could be imported; the rest is stored")
	default:
		return err
	}
}
