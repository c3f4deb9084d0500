package e2e

import (
	"fmt"
	"os/exec"
	"slices"
	"testing"
)

// runJavaScript runs the program in testdata/otel-js to its end. It needs `npm ci` in that folder.
func runJavaScript(t *testing.T, o *onset, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "node", append([]string{"testdata/otel-js/program.js", o.url("/v1/metrics")}, args...)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestJavaScriptSDK(t *testing.T) {
	t.Parallel()
	need(t, "node", "--check", "testdata/otel-js/node_modules/@opentelemetry/sdk-metrics/build/src/index.js")
	behind := startOnset(t, "", receiverFlags...)
	o := startOnset(t, fmt.Sprintf("onset: {otlp_export: [{name: behind, endpoint: '%s'}]}", behind.url("")), receiverFlags...)
	expect := func(job string, want float64) {
		t.Helper()
		query := fmt.Sprintf(`increase(events_total{job=%q}[10m])`, job)
		o.await(query, want)
		behind.await(query, want)
	}

	// The SDK gives a series that is flushed at once a start equal to its time.
	for _, job := range []string{"sets", "bare-sets"} {
		runJavaScript(t, o, append([]string{"sets", job}, slices.Repeat([]string{"1"}, 10)...)...)
		expect(job, 10)
	}
	runJavaScript(t, o, "workers", "in-step", "1,1,1,1,1", "1,1,1,1,1", "1,1,1,1,1", "1,1,1,1,1")
	expect("in-step", 20)
	runJavaScript(t, o, "workers", "bare-busy", "100,90,110", "100,300,5", "95,1,1", "120,80,70")
	expect("bare-busy", 1072)
}
