package store

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/repair"
)

// filesOf returns the content of each file of the data folder.
func filesOf(t *testing.T, fs disk.FS) map[string][]byte {
	files := map[string][]byte{}
	top, err := fs.List("/data")
	must(t, err)
	for _, entry := range top {
		paths := []string{filepath.Join("/data", entry.Name)}
		inner, _ := fs.List(paths[0])
		for _, e := range inner {
			paths = append(paths, filepath.Join(paths[0], e.Name))
		}
		for _, path := range paths {
			if data, _ := disk.ReadFile(fs, path); len(data) > 0 {
				files[path] = data
			}
		}
	}
	return files
}

// fileFault gives a file other content, or with nil removes it.
type fileFault struct {
	name    string
	content []byte
	// isSmall is set if it touches one bit.
	isSmall bool
}

func faultsOf(whole []byte, older [][]byte) []fileFault {
	faults := []fileFault{{name: "missing"}, {name: "emptied", content: []byte{}}, {name: "halved", content: whole[:len(whole)/2]}}
	for i, content := range older {
		faults = append(faults, fileFault{name: fmt.Sprint("older, version ", i), content: content})
	}
	for _, at := range []int{0, 9, 25, len(whole) / 4, len(whole) / 2, len(whole) - 20, len(whole) - 1} {
		content := slices.Clone(whole)
		content[at%len(content)] ^= 4
		faults = append(faults, fileFault{name: fmt.Sprint("flipped at ", at), content: content, isSmall: true})
	}
	return faults
}

func (f fileFault) apply(t *testing.T, fs disk.FS, path string) {
	must(t, fs.Remove(path))
	if f.content != nil {
		must(t, disk.WriteFile(fs, path, f.content))
	}
}

func TestEachFileInTurnIsMissingEmptiedOlderOrFlipped(t *testing.T) {
	t.Parallel()
	w, versions := newWorkload(t), map[string][][]byte{}
	w.limits.RetentionTime *= 10
	w.afterPush = func() {
		for path, content := range filesOf(t, w.fs) {
			if !slices.ContainsFunc(versions[path], func(old []byte) bool { return slices.Equal(old, content) }) {
				versions[path] = append(versions[path], content)
			}
		}
	}
	// It ends with a backlog in flushed segments, and with several that are not flushed.
	w.rounds = 9
	w.run(2)
	for range 2 {
		w.open()
		for range 3 {
			w.push(noise(w.clock.Add(minute), 4))
		}
	}
	files, kinds := filesOf(t, w.fs), map[string]int{}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		kinds[filepath.Ext(path)]++
		older := slices.DeleteFunc(versions[path], func(old []byte) bool { return slices.Equal(old, files[path]) })
		for _, fault := range faultsOf(files[path], older) {
			t.Run(fmt.Sprintf("%s %s", strings.TrimPrefix(path, "/data/"), fault.name), func(t *testing.T) {
				fs := w.fs.PowerCut(nil)
				for path, content := range files {
					must(t, disk.WriteFile(fs, path, content))
				}
				fault.apply(t, fs, path)
				trial := *w
				trial.t = t
				trial.checkFileFault(fs, path, files[path], fault)
			})
		}
	}
	if kinds[".block"] < 3 || kinds[".log"] < 4 || kinds[".position"] == 0 {
		t.Errorf("the workload left too little: %v", kinds)
	}
}

// checkFileFault checks that the fault costs no more than it must, and that all that it costs is reported.
func (w *workload) checkFileFault(fs *disktest.FS, path string, whole []byte, fault fileFault) {
	t := w.t
	isFound := false
	err := repair.Verify(fs, "/data", func(f repair.Finding) { isFound = isFound || f.Damage != "" })
	isFound = isFound || err != nil

	var log strings.Builder
	registry, o := prometheus.NewRegistry(), w.options(fs)
	o.Logger, o.Registerer = slog.New(slog.NewTextHandler(&log, nil)), registry
	s, err := Open(o)
	if errors.Is(err, catalog.ErrNeedsRepair) && filepath.Base(path) == catalog.ManifestFile {
		mend(t, fs)
		s, err = Open(o)
	}
	must(t, err)
	if filepath.Base(path) == catalog.ManifestFile {
		// Deletions that only the lost manifest knew of are undone.
		w.ledger = w.ledger.allowingAll()
	}

	lost, undelivered := w.lost(s, "after the fault"), w.undelivered(s)
	switch kind := filepath.Ext(path); {
	case kind != ".log" && kind != ".block" || kind == ".block" && fault.isSmall:
		expect(t, "lost samples", len(lost), 0)
	case kind == ".log" && fault.isSmall && len(lost) > 4:
		t.Errorf("one bit cost more than one push: %v", lost)
	}
	if fault.isSmall && len(undelivered) > 4 || len(undelivered) > 0 && !strings.Contains(path, "/log/") && !strings.Contains(path, "/followers/") {
		t.Errorf("the follower lost %v", undelivered)
	}
	for _, key := range lost {
		if len(warningsOf(t, s, metric.During(key.time, key.time))) == 0 {
			t.Fatalf("a query for the lost sample %v has no warning", key)
		}
	}
	if len(lost)+len(undelivered) > 0 {
		counted := valueOf(t, registry, "onset_store_blocks_damaged") + valueOf(t, registry, "onset_store_log_damage_total")
		expect(t, "shown by verify, the log and a metric", fmt.Sprint(isFound, strings.Contains(log.String(), "level=ERROR"), counted > 0), "true true true")
	}

	// Neither going on nor a repair loses more, and a block that is put back is served again.
	must(t, errors.Join(s.Flush(), s.Compact(t.Context()), s.Close()))
	if filepath.Ext(path) == ".block" {
		must(t, disk.WriteFile(fs, path, whole))
		lost = nil
	} else {
		mend(t, fs)
	}
	s = open(t, w.options(fs))
	expect(t, "lost samples in the end", len(w.lost(s, "in the end")), len(lost))
	expect(t, "warnings in the end", len(warningsOf(t, s, metric.AllTime())) > 0, len(lost) > 0 || strings.Contains(log.String(), "Part of the log is damaged"))
}
