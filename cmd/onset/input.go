package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/alecthomas/kingpin/v2"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/server"
	"github.com/onset-metrics/onset/internal/tools/client"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

const exitCodes = " The exit code is 1 if the input is at fault, and 2 if the command could not run."

// couldNotRun gives an error the exit code 2.
func couldNotRun(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, context.Canceled):
		err = errors.New("interrupted")
	}
	return server.SettingsError{Err: err}
}

// readInput reads a file or standard input, and returns its name for messages.
func readInput(ctx context.Context, name string) (shown string, data []byte, err error) {
	text, _, err := openText(ctx, name)
	if err != nil {
		return "", nil, couldNotRun(err)
	}
	defer text.Close()
	if name == "" || name == "-" {
		name = "standard input"
	}
	data, err = metricsfile.ReadAll(text)
	return name, data, couldNotRun(err)
}

// httpFlags are those of every command that may call a server.
type httpFlags struct {
	configFile string
	timeout    time.Duration
}

func (f *httpFlags) declare(command *kingpin.CmdClause) {
	command.Flag("http.config.file", "A file with TLS settings and credentials, in Prometheus's form: tls_config, basic_auth and so on.").
		PlaceHolder("FILE").StringVar(&f.configFile)
	command.Flag("timeout", "How long to wait for a server; 0 for no limit.").Default("2m").SetValue(duration(&f.timeout))
}

func (f *httpFlags) client() (*http.Client, error) {
	c, err := client.HTTP(f.configFile)
	if err != nil {
		return nil, couldNotRun(fmt.Errorf("--http.config.file: %w", err))
	}
	c.Timeout = f.timeout
	return c, nil
}

// readMetrics reads a file, a URL or standard input. The format may be "".
func (f *httpFlags) readMetrics(ctx context.Context, name, format string) (file metricsfile.File, err error) {
	if metricsfile.IsURL(name) {
		c, err := f.client()
		if err != nil {
			return file, err
		}
		file, err = metricsfile.Fetch(ctx, c, name, metricsfile.Format(format))
		return file, couldNotRun(err)
	}
	if _, err := os.Stat(name); err != nil && strings.Contains(name, ":") {
		return file, couldNotRun(fmt.Errorf("there is no file %s, and a URL must begin with http:// or https://", redact.Text(name)))
	}
	file.Name, file.Data, err = readInput(ctx, name)
	file.Format = metricsfile.Format(format)
	if format == "" {
		file.Format = metricsfile.Detect(file.Data)
	}
	return file, err
}

// pageFormatNames are the scrape formats that can be named in a flag.
var pageFormatNames = []string{string(metricsfile.Text), string(metricsfile.OpenMetrics), string(metricsfile.OpenMetrics2), string(metricsfile.Protobuf)}
