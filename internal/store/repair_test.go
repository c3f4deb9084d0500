package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/repair"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const manifestPath = "/data/manifest"

// mergedFolder has block 3, merged from blocks 1 and 2, and the log of them all as a follower's backlog.
// The merge has dropped the fingerprints, so any delta that comes back a second time counts twice. The
// backup is from before the merge and block 2.
func mergedFolder(t *testing.T) (fs *disktest.FS, backup map[string][]byte) {
	fs = disktest.New()
	s := open(t, manual(fs, clockAt(epoch+9*day), Limits{}))
	follow(t, s).Close()
	writeNoisy(t, s, epoch)
	must(t, s.Flush())
	backup = filesOf(t, fs)
	writeNoisy(t, s, epoch+hour)
	must(t, errors.Join(s.Flush(), s.Compact(t.Context()), s.Close()))
	contentOf(t, fs, blockPath(3))
	return fs, backup
}

const allNoisy = 2 * noisySeries * noisySamples

func reopen(t *testing.T, fs disk.FS) *Store {
	return open(t, manual(fs, clockAt(epoch+9*day), Limits{}))
}

func TestRepair(t *testing.T) {
	t.Parallel()
	original, backup := mergedFolder(t)
	restore := func(fs disk.FS, paths ...string) {
		for _, path := range paths {
			must(t, disk.WriteFile(fs, path, backup[path]))
		}
	}
	for name, c := range map[string]struct {
		harm      func(fs disk.FS)
		isRefused bool
		// hasWarning is set if the repair cannot know that nothing is lost.
		hasWarning bool
	}{
		"lost manifest":              {harm: func(fs disk.FS) { must(t, fs.Remove(manifestPath)) }, isRefused: true},
		"old manifest":               {harm: func(fs disk.FS) { restore(fs, manifestPath) }, isRefused: true},
		"old manifest and its block": {harm: func(fs disk.FS) { restore(fs, manifestPath, blockPath(1)) }, isRefused: true},
		"a block that was merged":    {harm: func(fs disk.FS) { restore(fs, blockPath(1)) }},
		"one bad page":               {harm: func(fs disk.FS) { spoil(t, fs, blockPath(3), twoPages[0]) }},
		"lost manifest and bad page": {harm: func(fs disk.FS) {
			spoil(t, fs, blockPath(3), 10)
			must(t, fs.Remove(manifestPath))
		}, isRefused: true},
		"a stray that is no block": {harm: func(fs disk.FS) { must(t, disk.WriteFile(fs, blockPath(9), []byte("x"))) }, isRefused: true, hasWarning: true},
	} {
		t.Run(name, func(t *testing.T) {
			fs := original.PowerCut(nil)
			c.harm(fs)
			before := filesOf(t, fs)
			must(t, errors.Join(fs.SyncDir("/data"), fs.SyncDir("/data/blocks")))
			_, err := Open(manual(fs.PowerCut(nil), clockAt(epoch+9*day), Limits{}))
			expect(t, "refused", errors.Is(err, catalog.ErrNeedsRepair), c.isRefused)
			r, err := repair.Plan(t.Context(), fs, "/data")
			must(t, err)
			r.Close()
			expect(t, "unchanged by the plan", maps.EqualFunc(before, filesOf(t, fs), slices.Equal), true)

			expect(t, "has steps", len(mend(t, fs)) > 0, true)
			expect(t, "steps of a second repair", fmt.Sprint(mend(t, fs)), "[]")
			expect(t, "verify finds damage", damagedFiles(t, fs) != "", c.hasWarning)
			s := reopen(t, fs)
			expect(t, "samples", countStored(t, s), allNoisy)
			expect(t, "has a warning", len(warningsOf(t, s, metric.AllTime())) > 0, c.hasWarning)
		})
	}
}

func TestRepairSalvagesABlockAndFillsItFromABackup(t *testing.T) {
	t.Parallel()
	fs, backup := mergedFolder(t)
	whole := contentOf(t, fs, blockPath(3))
	spoil(t, fs, blockPath(3), twoPages...)
	damaged := contentOf(t, fs, blockPath(3))
	after := func(step string) (samples int) {
		expect(t, step+": has steps", len(mend(t, fs)) > 0, true)
		expect(t, step+": steps of a second repair", fmt.Sprint(mend(t, fs)), "[]")
		s := reopen(t, fs)
		defer s.Close()
		samples = countStored(t, s)
		expect(t, step+": has a warning", len(warningsOf(t, s, metric.AllTime())) > 0, samples < allNoisy)
		return samples
	}
	salvaged := after("salvage")
	expect(t, "the damaged block is kept", slices.Equal(contentOf(t, fs, "/data/damaged/0000000003.block"), damaged), true)
	if salvaged >= allNoisy || salvaged < allNoisy*3/4 {
		t.Fatalf("%d of %d samples were salvaged", salvaged, allNoisy)
	}

	must(t, disk.WriteFile(fs, blockPath(1), backup[blockPath(1)]))
	expect(t, "samples with an older block", after("fill"), salvaged+(allNoisy-salvaged)/2)
	must(t, disk.WriteFile(fs, blockPath(3), whole))
	expect(t, "samples with a whole copy", after("whole copy"), allNoisy)
}

func TestARebuiltManifestKeepsTheOrderOfLayers(t *testing.T) {
	fs := disktest.New()
	s := reopen(t, fs)
	write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("x", epoch, 1))
	must(t, s.Delete(t.Context(), epoch, epoch, nameIs("x")))
	// This replaces a sample of the first block, which is then rewritten under a higher number.
	_, err := s.Backfill("import", func(w *block.Writer) error {
		var run metric.Run
		run.Append(&metric.Sample{Time: epoch, Value: 2})
		w.Samples(&run)
		return w.EndSeries(named("a"), nil)
	})
	must(t, errors.Join(err, s.CleanTombstones(), s.Close(), fs.Remove(manifestPath)))
	mend(t, fs)
	expect(t, "values", fmt.Sprint(valuesOf(t, reopen(t, fs), "a")), "[2]")
}

func TestTheManifestIsLostAtEveryCall(t *testing.T) {
	t.Parallel()
	w, calls := newWorkload(t), 0
	w.rounds = 9
	w.fs.Before = func(call, name string) error {
		calls++
		fs := w.fs.PowerCut(storetest.Seeded(calls))
		if len(w.ledger) < 8 {
			return nil
		}
		must(t, fs.Remove(manifestPath))
		mend(t, fs)
		trial := *w
		trial.ledger = w.ledger.allowingAll()
		trial.check(open(t, w.options(fs)), fmt.Sprintf("before call %d, %s %s", calls, call, name))
		return nil
	}
	w.run(3)
}

func TestARepairIsInterruptedAtEveryCall(t *testing.T) {
	t.Parallel()
	fs, backup := mergedFolder(t)
	spoil(t, fs, blockPath(3), twoPages[0])
	must(t, errors.Join(fs.Remove(manifestPath), disk.WriteFile(fs, blockPath(1), backup[blockPath(1)])))
	must(t, errors.Join(fs.SyncDir("/data"), fs.SyncDir("/data/blocks")))
	calls := 0
	fs.Before = func(call, name string) error {
		calls++
		after := fs.PowerCut(storetest.Seeded(calls))
		mend(t, after)
		expect(t, fmt.Sprintf("samples after a cut before %s %s", call, name), countStored(t, reopen(t, after)), allNoisy)
		return nil
	}
	mend(t, fs)
}

func TestABlockOfAnotherFolderDoesNotCostTheLog(t *testing.T) {
	other, _ := mergedFolder(t)
	fs := disktest.New()
	s := reopen(t, fs)
	write(t, s, metric.Scrape, gauge("a", epoch+day, 1))
	must(t, errors.Join(s.Sync(), disk.WriteFile(fs, blockPath(3), contentOf(t, other, blockPath(3)))))
	mend(t, fs)
	expect(t, "samples", countStored(t, reopen(t, fs)), allNoisy+1)
}

func TestABlockThatHasLostItsLineageGetsNoSampleTwice(t *testing.T) {
	fs, backup := mergedFolder(t)
	spoil(t, fs, blockPath(3), 10, twoPages[0])
	must(t, disk.WriteFile(fs, blockPath(1), backup[blockPath(1)]))
	mend(t, fs)
	for name, run := range stored(t, reopen(t, fs), metric.During(epoch, epoch+hour)) {
		expect(t, name, run.Len(), noisySamples)
	}
}

// forgetLineage writes a block anew with no lineage, which is how one of format 1 reads.
func forgetLineage(t *testing.T, fs disk.FS, path string) {
	old := &catalog.MappedBlock{Block: block.Open(contentOf(t, fs, path))}
	must(t, fs.Remove(path))
	file, err := fs.Create(path)
	must(t, err)
	defer file.Close()
	w := block.NewWriter(file, block.Lineage{})
	_, err = compact.ReadRemains(t.Context(), &catalog.Layer{BlockEntry: catalog.BlockEntry{Period: metric.During(old.MinTime, old.MaxTime)}, Block: old}, compact.Exclusion{}, w)
	must(t, err)
	_, err = w.Finish()
	must(t, err)
}

func TestABackupWithoutLineageGetsNoDeltaTwice(t *testing.T) {
	for name, restored := range map[string][]string{"with its manifest": {blockPath(1), manifestPath}, "with no manifest": {blockPath(1)}} {
		t.Run(name, func(t *testing.T) {
			fs, backup := mergedFolder(t)
			must(t, fs.Remove(manifestPath))
			for _, path := range restored {
				must(t, disk.WriteFile(fs, path, backup[path]))
			}
			forgetLineage(t, fs, blockPath(1))
			forgetLineage(t, fs, blockPath(3))
			if m, err := catalog.ReadManifest(fs, "/data"); err == nil {
				m.NextBlock = 0
				line, err := json.Marshal(m)
				must(t, errors.Join(err, disk.WriteFile(fs, manifestPath, format1Manifest(line))))
			}
			mend(t, fs)
			expect(t, "steps of a second repair", fmt.Sprint(mend(t, fs)), "[]")
			expect(t, "samples", countStored(t, reopen(t, fs)), allNoisy)
		})
	}
}

func TestABacklogThatIsReplayedAfterARepairCountsOnce(t *testing.T) {
	fs := disktest.New()
	s := reopen(t, fs)
	follow(t, s).Close()
	for i := range int64(2) {
		writeNoisy(t, s, epoch+i*hour)
		must(t, s.Flush())
	}
	must(t, errors.Join(s.Close(), fs.Remove(manifestPath)))
	forgetLineage(t, fs, blockPath(1))
	forgetLineage(t, fs, blockPath(2))
	mend(t, fs)
	s = reopen(t, fs)
	must(t, s.Compact(t.Context()))
	expect(t, "samples after a merge", countStored(t, s), allNoisy)
}

func TestDeletingTheNewestSeriesDoesNotMakeARepairReplayTheBacklog(t *testing.T) {
	fs := disktest.New()
	s := reopen(t, fs)
	follow(t, s).Close()
	writeNoisy(t, s, epoch)
	write(t, s, metric.Scrape, gauge("unwanted", epoch+hour, 1))
	must(t, errors.Join(s.Delete(t.Context(), epoch, epoch+hour, nameIs("unwanted")), s.CleanTombstones()))
	write(t, s, metric.Scrape, gauge("unflushed", epoch+2*hour, 1))
	must(t, errors.Join(s.Sync(), fs.Remove(manifestPath)))
	mend(t, fs)
	expect(t, "samples", countStored(t, reopen(t, fs)), noisySeries*noisySamples+1)
}

func TestARebuiltManifestStillWarnsOfEarlierLosses(t *testing.T) {
	for _, damaged := range []string{blockPath(1), "/data/log/0000000002.log"} {
		for _, isLost := range []bool{true, false} {
			fs := disktest.New()
			s := reopen(t, fs)
			writeNoisy(t, s, epoch)
			must(t, s.Flush())
			old := contentOf(t, fs, manifestPath)
			writeNoisy(t, s, epoch+day)
			spoil(t, fs, damaged, twoPages...)
			mend(t, fs)
			must(t, errors.Join(reopen(t, fs).Close(), fs.Remove(manifestPath)))
			if !isLost {
				must(t, disk.WriteFile(fs, manifestPath, old))
			}
			mend(t, fs)
			name := fmt.Sprintf("%s, with the manifest lost %v", damaged, isLost)
			expect(t, name+": steps of a second repair", fmt.Sprint(mend(t, fs)), "[]")
			expect(t, name+": warnings", len(warningsOf(t, reopen(t, fs), metric.AllTime())), 1)
			expect(t, name+": verify", damagedFiles(t, fs), "damaged/"+filepath.Base(damaged))
		}
	}
}

func TestARepairDoesNotRemoveTheAncestorsOfADamagedBlock(t *testing.T) {
	fs, backup := mergedFolder(t)
	// This is what a crash leaves between a merge and the removal of its inputs.
	m, err := catalog.ReadManifest(fs, "/data")
	must(t, err)
	m.Obsolete = []string{filepath.Base(blockPath(1))}
	must(t, errors.Join(catalog.WriteManifest(fs, "/data", m), disk.WriteFile(fs, blockPath(1), backup[blockPath(1)])))
	spoil(t, fs, blockPath(3), twoPages...)
	mend(t, fs)
	for name, run := range stored(t, reopen(t, fs), metric.During(epoch, epoch+hour)) {
		expect(t, name, run.Len(), noisySamples)
	}
	contentOf(t, fs, "/data/damaged/0000000001.block")
}

func TestDeltasThatWereDeletedAndSentAgainDoNotCostTheLog(t *testing.T) {
	for _, hasLineage := range []bool{true, false} {
		fs, _ := mergedFolder(t)
		s := reopen(t, fs)
		must(t, s.Delete(t.Context(), epoch, epoch+hour, nameIs(".+")))
		write(t, s, metric.Scrape, gauge("unflushed", epoch+2*hour, 1))
		writeNoisy(t, s, epoch)
		must(t, fs.Remove(manifestPath))
		if !hasLineage {
			forgetLineage(t, fs, blockPath(3))
		}
		mend(t, fs)
		expect(t, "values", fmt.Sprint(valuesOf(t, reopen(t, fs), "unflushed")), "[1]")
	}
}

func TestABlockWithNothingToSalvageIsRepairedOnce(t *testing.T) {
	fs := disktest.New()
	s := reopen(t, fs)
	// All series share one column of times, which is on the first page.
	write(t, s, metric.Scrape, noise(epoch, 3000)...)
	must(t, s.Close())
	spoil(t, fs, blockPath(1), 100, 10_000)
	expect(t, "has steps", len(mend(t, fs)) > 0, true)
	expect(t, "steps of a second repair", fmt.Sprint(mend(t, fs)), "[]")
	expect(t, "warnings", len(warningsOf(t, reopen(t, fs), metric.AllTime())), 1)
}

func format1Manifest(content []byte) []byte {
	line := fmt.Sprintf("%08x %s\n", crc32.Checksum(content, crc32.MakeTable(crc32.Castagnoli)), content)
	return []byte("onset data format 1\n" + line + line)
}
