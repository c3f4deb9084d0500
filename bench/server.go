package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// server is one run of a server, with a data folder that lasts across its restarts.
type server struct {
	ctx            context.Context
	lab            *lab
	name, scenario string
	dir, url       string
	cmd            *exec.Cmd
	output         bytes.Buffer
	figures        []figure
	// keepsMonths raises the retention to a year.
	keepsMonths bool
}

func (l *lab) newServer(ctx context.Context, name, scenario string) *server {
	return &server{ctx: ctx, lab: l, name: name, scenario: scenario, dir: filepath.Join(l.dir, "run-"+name)}
}

func (s *server) report(name string, value float64) {
	s.figures = append(s.figures, figure{name, value})
}

// twin is another of the same server, with a folder of its own.
func (s *server) twin() *server {
	twin := s.lab.newServer(s.ctx, s.name, s.scenario)
	twin.dir += "-twin"
	return twin
}

func (s *server) dataDir() string { return filepath.Join(s.dir, "data") }

const noTargets = "scrape_configs: []"

// monthsFlags also spare Prometheus a thousand blocks of two hours, which it would merge anyway.
var monthsFlags = map[string][]string{
	onset:      {"--storage.tsdb.retention.time=1y"},
	prometheus: {"--storage.tsdb.retention.time=1y", "--storage.tsdb.min-block-duration=1d"},
	victoria:   {"-retentionPeriod=1y"},
}

// start returns once the server is ready. Prometheus keeps starts only if asked to.
func (s *server) start(config string, starts bool) error {
	address, err := freeAddress()
	configFile := filepath.Join(s.dir, "prometheus.yml")
	if err = errors.Join(err, os.MkdirAll(s.dir, 0o700), os.WriteFile(configFile, []byte(config+"\n"), 0o600)); err != nil {
		return err
	}
	args := []string{
		"--config.file=" + configFile, "--storage.tsdb.path=" + s.dataDir(), "--web.listen-address=" + address,
		"--web.enable-remote-write-receiver", "--web.enable-otlp-receiver", "--web.enable-admin-api",
	}
	switch {
	case s.name == prometheus && starts:
		args = append(args, "--enable-feature=st-storage,use-start-timestamps,openmetrics2")
	case s.name == victoria:
		args = []string{
			"-promscrape.config=" + configFile, "-storageDataPath=" + s.dataDir(), "-httpListenAddr=" + address,
			"-search.latencyOffset=1ms", "-search.disableCache", "-search.maxUniqueTimeseries=5000000",
			"-search.maxSeries=5000000", "-search.maxLabelsAPISeries=5000000",
		}
	}
	if s.keepsMonths {
		args = append(args, monthsFlags[s.name]...)
	}
	s.output.Reset()
	s.url, s.cmd = "http://"+address, exec.CommandContext(s.ctx, s.lab.binaries[s.name], args...)
	s.cmd.Stdout, s.cmd.Stderr = &s.output, &s.output
	if err := s.cmd.Start(); err != nil {
		s.cmd = nil
		return err
	}
	err = await(s.ctx, 5*time.Minute, 5*time.Millisecond, func() error { _, err := s.get("/-/ready"); return err })
	if err != nil {
		s.stop(syscall.SIGKILL)
		return fmt.Errorf("it did not become ready: %w\n%s", err, &s.output)
	}
	return nil
}

func (s *server) stop(signal syscall.Signal) {
	if s.cmd != nil {
		_ = s.cmd.Process.Signal(signal)
		_ = s.cmd.Wait()
		s.cmd = nil
	}
}

func (s *server) restart(signal syscall.Signal) error {
	s.stop(signal)
	return s.start(noTargets, true)
}

func (s *server) discard() {
	s.stop(syscall.SIGKILL)
	_ = os.RemoveAll(s.dir)
}

func await(ctx context.Context, limit, pause time.Duration, check func() error) error {
	for deadline := time.Now().Add(limit); ; time.Sleep(pause) {
		if err := check(); err == nil || time.Now().After(deadline) || ctx.Err() != nil {
			return err
		}
	}
}
