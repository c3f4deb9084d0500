package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/promslog"

	"github.com/onset-metrics/onset/internal/server"
	"github.com/onset-metrics/onset/internal/tools/demo"
)

func addDemo(c *cli) {
	command := c.Command("demo", "Watch a small built-in shop, and see the true counts beside Onset's answers and start-blind ones. It stays on loopback, and keeps no data.")
	port := command.Flag("port", "The port of the web UI. If it is taken, a free one is used.").Default("9090").Uint16()
	c.does(command, func(ctx context.Context) error {
		// A terminal or pipe that closes must not leave the data behind.
		ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
		signal.Ignore(syscall.SIGPIPE)
		return couldNotRun(demo.Run(ctx, demo.Options{
			Port: *port, Serve: c.serveDemo, Out: c.stdout, Redraw: isTerminal(c.stdout) && os.Getenv("TERM") != "dumb",
		}))
	})
}

// serveDemo takes the defaults of all other flags.
func (c *cli) serveDemo(ctx context.Context, address, configFile, dataDir string) error {
	app := kingpin.New("onset", "")
	s := newServeCommand(app)
	if _, err := app.Parse([]string{
		"--web.listen-address=" + address, "--config.file=" + configFile, "--storage.tsdb.path=" + dataDir,
		"--web.enable-otlp-receiver", "--scrape.discovery-reload-interval=100ms", "--log.level=error",
	}); err != nil {
		return err
	}
	s.log.Writer = c.stderr
	logger := promslog.New(&s.log)
	captureLibraryLogs(logger)
	if err := s.resolve(slog.New(slog.DiscardHandler)); err != nil {
		return err
	}
	s.options.Logger, s.options.LogLevel = logger, s.log.Level
	return server.Run(ctx, s.options)
}
