package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"
)

func TestAnOldManifestIsRefusedUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "", receiverFlags...)
	manifest, repair := filepath.Join(o.dataDir, "manifest"), []string{"repair", o.dataDir}
	runCommand(t, "", repair, 2, "in use by a running server")
	runCommand(t, "", []string{"repair", o.dir}, 2, "not a data folder")
	must(t, o.push("otlp-delta", "before", recentPoint(3)))
	o.stop()
	runCommand(t, "", repair, 0, "nothing to repair")
	backup, err := os.ReadFile(manifest)
	must(t, err)
	o.start()
	must(t, o.push("otlp-delta", "after", recentPoint(4)))
	o.stop()

	writeFile(t, manifest, string(backup))
	before := listing(t, o.dataDir)
	o.launch()
	o.expectRefusal(1, "onset repair")
	runCommand(t, "", []string{"verify", o.dataDir}, 1, "the manifest does not list it")
	runCommand(t, "", []string{"repair", "--dry-run", o.dataDir}, 0, "Take back blocks/", "Nothing was changed")
	require.Equal(t, before, listing(t, o.dataDir))

	runCommand(t, "", repair, 0, "Take back blocks/", "Repaired")
	runCommand(t, "", []string{"verify", o.dataDir}, 0)
	o.start()
	o.check(`sum(increase(events_total[10m]))`, 7)
}

func TestALostManifestOfAReleasedFormatIsRebuilt(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata/format1", keptData))))
	// Without the followers, only the log that was not flushed would be there.
	must(t, os.Remove(filepath.Join(dir, "log", "0000000001.log")))
	must(t, os.Remove(filepath.Join(dir, "manifest")))
	runCommand(t, "", []string{"repair", dir}, 0, "Rebuild the manifest", "Repaired")

	kept, err := os.ReadFile(filepath.Join("testdata/format1", keptDump))
	must(t, err)
	dumped := map[string]bool{}
	for line := range strings.Lines(runCommand(t, "", []string{"dump", dir}, 1)) {
		dumped[line] = true
	}
	for line := range strings.Lines(string(kept)) {
		require.True(t, dumped[line] || strings.HasPrefix(line, "onset: ") || strings.HasPrefix(line, "warning: "), line)
	}
}

func TestAStopWhileTheDiskRefusesWritesLosesNothing(t *testing.T) {
	t.Parallel()
	need(t, "prlimit", "--version")
	o := startOnset(t, "onset: {views: {v: {match: other, output: out, keep: []}}}", receiverFlags...)
	must(t, o.push("otlp-delta", "job", recentPoint(3)))
	family := prompb.MetricMetadata{MetricFamilyName: "jobs_total", Type: prompb.MetricMetadata_COUNTER, Help: "Jobs done."}
	must(t, o.postRemoteWrite(&prompb.WriteRequest{Metadata: []prompb.MetricMetadata{family}}, "application/x-protobuf", "0.1.0"))
	o.refuseWrites()
	require.Error(t, o.push("otlp-delta", "refused", recentPoint(4)))
	o.signal(os.Interrupt)
	require.Equal(t, 1, o.exitCode())

	o.start()
	o.check(`sum(increase(events_total[10m]))`, 3)
	o.get("/api/v1/metadata", "Jobs done.")
}
