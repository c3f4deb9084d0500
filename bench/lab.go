package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// The servers.
const (
	onset      = "onset"
	prometheus = "prometheus"
	victoria   = "victoriametrics"
)

// lab is the built servers and a folder to work in.
type lab struct {
	dir, profiles, kept string
	binaries            map[string]string
}

func (l *lab) open(ctx context.Context, names []string) (err error) {
	if l.dir, err = os.MkdirTemp("", "onset-bench"); err != nil {
		return err
	}
	for _, name := range names {
		if err := l.build(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) build(ctx context.Context, name string) (err error) {
	if l.binaries[name] != "" {
		return nil
	}
	log.Println("building", name)
	switch name {
	case onset:
		l.binaries[name] = filepath.Join(l.dir, name)
		_, err = goCommand(ctx, "..", "build", "-ldflags=-s -w", "-o", l.binaries[name], "./cmd/onset")
	case prometheus:
		l.binaries[name], err = goCommand(ctx, "../peers/prometheus", "tool", "-n", "prometheus")
	case victoria:
		l.binaries[name], err = goCommand(ctx, "../peers/victoriametrics", "tool", "-n", "victoria-metrics")
	default:
		err = fmt.Errorf("there is no server %q", name)
	}
	return err
}

func (l *lab) close() { _ = os.RemoveAll(l.dir) }

func goCommand(ctx context.Context, dir string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	out, err := cmd.Output()
	return strings.TrimSpace(string(out)), err
}

func freeAddress() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}
