package main

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/server"
)

func TestErrorsNameTheirFlag(t *testing.T) {
	for args, want := range map[string]string{
		"--query.timeout=1m --storage.tsdb.retention.time=15": `--storage.tsdb.retention.time: not a valid duration string: "15"`,
		"--storage.tsdb.retention.size=10G":                   "--storage.tsdb.retention.size: expected a size",
		"--query.max-samples many":                            `--query.max-samples: expected a number, not "many"`,
		"--log.level=loud":                                    "--log.level: ",
		"--web.enable-lifecycle=true":                         "--web.enable-lifecycle takes no value",
		"-config.file=a.yml":                                  "-config.file: a flag begins with two dashes",
		"--no-such-flag":                                      "'--no-such-flag'",
		"--query.timeout=1m --query.timeout=2m":               "'query.timeout' cannot be repeated",
		"demo --port=70000":                                   "--port: 70000 is out of range",
		"convert --to=csv page.txt":                           "--to: value must be one of",
		"query --start=1h --end=soon up":                      "--end: expected now",
		"dump data --max-time 2026-12-24 16:40:00":            "--max-time: 2026-12-24 has no time of day",
	} {
		_, err := newCLI(io.Discard, io.Discard).parse(strings.Fields(args))
		require.ErrorContains(t, err, want, args)
	}
}

func TestVersionCommand(t *testing.T) {
	var out strings.Builder
	require.Zero(t, newCLI(&out, io.Discard).run(t.Context(), []string{"version"}))
	require.Equal(t, server.Build().String()+"\n", out.String())
}
