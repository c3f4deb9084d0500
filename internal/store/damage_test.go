package store

import (
	"errors"
	"fmt"
	"os"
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

func blockPath(number int) string { return fmt.Sprintf("/data/blocks/%010d.block", number) }

func contentOf(t *testing.T, fs disk.FS, path string) []byte {
	t.Helper()
	data, err := disk.ReadFile(fs, path)
	must(t, err)
	return data
}

// spoil changes a file in place, so that each of its names sees it.
func spoil(t *testing.T, fs disk.FS, path string, offsets ...int64) {
	t.Helper()
	data := contentOf(t, fs, path)
	file, err := fs.OpenForWriting(path)
	must(t, err)
	defer file.Close()
	for _, at := range offsets {
		_, err := file.WriteAt([]byte{data[at] ^ 1}, at)
		must(t, err)
	}
	must(t, file.Sync())
}

// twoPages are two places in the samples of a noisy block, which is more than its parity makes up for.
var twoPages = []int64{20_000, 30_000}

const noisySeries, noisySamples = 50, 200

// writeNoisy stores enough for a block of a dozen pages. They are deltas with fingerprints.
func writeNoisy(t *testing.T, s *Store, from int64) {
	for i := range int64(noisySamples) {
		at := from + 1000*(i+1)
		rows := noise(at, noisySeries)
		for i := range rows {
			// Series share no column of times, which one page could take from them all.
			rows[i].time += int64(i)
			rows[i].kind, rows[i].start, rows[i].fingerprint = metric.Interval, rows[i].time-1000, 9
		}
		write(t, s, metric.OTLP, rows...)
	}
	must(t, s.Sync())
}

func countStored(t *testing.T, s *Store) (samples int) {
	for _, run := range stored(t, s, metric.AllTime()) {
		samples += run.Len()
	}
	return samples
}

func damagedFiles(t *testing.T, fs disk.FS) string {
	var damaged []string
	must(t, repair.Verify(fs, "/data", func(f repair.Finding) {
		if f.Damage != "" {
			damaged = append(damaged, f.File)
		}
	}))
	return strings.Join(damaged, " ")
}

func TestADamagedBlockServesTheRestUntilTheLossIsAccepted(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch+9*day)
	s := open(t, manual(fs, c, Limits{}))
	writeNoisy(t, s, epoch)
	must(t, s.Close())
	spoil(t, fs, blockPath(1), twoPages...)
	expect(t, "verify", damagedFiles(t, fs), "blocks/0000000001.block")

	registry, o := prometheus.NewRegistry(), manual(fs, c, Limits{})
	o.Registerer = registry
	s = open(t, o)
	left := countStored(t, s)
	if all := noisySeries * noisySamples; left >= all || left < all*2/3 {
		t.Errorf("%d of %d samples are served", left, all)
	}
	expect(t, "warnings", fmt.Sprint(len(warningsOf(t, s, metric.AllTime())), len(warningsOf(t, s, metric.During(epoch+day, epoch+2*day)))), "1 0")
	expect(t, "metric", valueOf(t, registry, "onset_store_blocks_damaged"), 1)

	must(t, errors.Join(fs.Remove("/data/damaged/0000000001.block"), s.Compact(t.Context())))
	expect(t, "samples, warnings and damage", fmt.Sprint(countStored(t, s), warningsOf(t, s, metric.AllTime()), damagedFiles(t, fs)), fmt.Sprint(left, []string{}, ""))
}

func TestABlockThatIsPutBackKeepsItsPlaceAndItsDeletions(t *testing.T) {
	for _, whileRunning := range []bool{false, true} {
		fs, c := disktest.New(), clockAt(epoch+9*day)
		s := open(t, manual(fs, c, Limits{}))
		write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("b", epoch, 1))
		must(t, s.Close())
		whole := contentOf(t, fs, blockPath(1))
		must(t, fs.Remove(blockPath(1)))

		s = open(t, manual(fs, c, Limits{}))
		expect(t, "warnings", len(warningsOf(t, s, metric.AllTime())), 1)
		must(t, s.Delete(t.Context(), 0, epoch, nameIs("b")))
		must(t, disk.WriteFile(fs, blockPath(1), whole))
		if whileRunning {
			must(t, errors.Join(fs.Remove("/data/damaged/0000000001.block"), s.Compact(t.Context())))
		} else {
			must(t, s.Close())
			s = open(t, manual(fs, c, Limits{}))
		}
		kept, _ := fs.List("/data/damaged")
		expect(t, "a, b, warnings and kept files", fmt.Sprint(valuesOf(t, s, "a"), valuesOf(t, s, "b"), warningsOf(t, s, metric.AllTime()), kept), "[1] [] [] []")
	}
}

func TestABlockThatTheManifestHasForgottenIsNeverRemoved(t *testing.T) {
	fs, c := disktest.New(), clockAt(epoch+9*day)
	s := open(t, manual(fs, c, Limits{}))
	write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("a", epoch+8*day, 2))
	must(t, s.Flush())
	expired := contentOf(t, fs, blockPath(1))
	must(t, errors.Join(applyRetention(s, Limits{RetentionTime: 1}), s.Close(), disk.WriteFile(fs, blockPath(1), expired)))

	s = open(t, manual(fs, c, Limits{}))
	write(t, s, metric.Scrape, gauge("a", epoch+9*day, 3))
	must(t, errors.Join(s.Flush(), s.Compact(t.Context())))
	expect(t, "values and warnings", fmt.Sprint(valuesOf(t, s, "a"), len(warningsOf(t, s, metric.During(epoch, epoch)))), "[2 3] 1")
	must(t, s.Close())
	expect(t, "verify", damagedFiles(t, fs), "blocks/0000000001.block")
	mend(t, fs)
	expect(t, "values after a repair", fmt.Sprint(valuesOf(t, open(t, manual(fs, c, Limits{})), "a")), "[1 2 3]")
}

func TestAMergeDoesNotCopyAPageThatWentBadAfterItWasRead(t *testing.T) {
	o := Options{Dir: t.TempDir(), Now: clockAt(epoch + 9*day).now, Manual: true}
	s := open(t, o)
	defer s.Close()
	for i := range int64(2) {
		writeNoisy(t, s, epoch+i*hour)
		must(t, s.Flush())
	}
	want := stored(t, s, metric.AllTime())
	spoil(t, disk.OS{}, filepath.Join(o.Dir, "blocks/0000000001.block"), twoPages[0])
	if err := s.Compact(t.Context()); err == nil {
		t.Error("the merge did not notice")
	}
	must(t, s.Compact(t.Context()))
	for name, run := range stored(t, s, metric.AllTime()) {
		expect(t, name, fmt.Sprint(run.Values), fmt.Sprint(want[name].Values))
	}
}

func TestABlockThatBecomesUnreadableFailsOnlyItsOwnReads(t *testing.T) {
	o := Options{Dir: t.TempDir(), Now: clockAt(epoch + 9*day).now, Manual: true}
	s := open(t, o)
	defer s.Close()
	write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("a", epoch+day, 2))
	must(t, s.Flush())
	expect(t, "values", fmt.Sprint(valuesOf(t, s, "a")), "[1 2]")
	must(t, os.Truncate(filepath.Join(o.Dir, "blocks/0000000001.block"), 0))
	// A late sample reads the block under the store's lock.
	write(t, s, metric.Scrape, gauge("a", epoch+1, 3))
	expect(t, "values and warnings", fmt.Sprint(valuesOf(t, s, "a"), len(warningsOf(t, s, metric.AllTime()))), "[3 2] 1")
}

func TestDamageInTheLogCostsOnlyItsRecord(t *testing.T) {
	for hit, want := range []string{"[11 12]", "[10 12]", "[10 11]"} {
		fs, c := disktest.New(), clockAt(epoch+day)
		s := open(t, manual(fs, c, Limits{}))
		write(t, s, metric.Scrape, counter("a", 1, epoch-hour, 9))
		must(t, s.Flush())
		follow(t, s).Close()
		var ends []int64
		for i := range int64(3) {
			write(t, s, metric.Scrape, counter("a", 1, epoch+i, float64(10+i)))
			must(t, s.Sync())
			ends = append(ends, s.journal.State().SegmentBytes)
		}
		spoil(t, fs, "/data/log/0000000002.log", ends[hit]-1)
		expect(t, "verify", damagedFiles(t, fs), "log/0000000002.log")

		s = open(t, manual(fs, c, Limits{}))
		expect(t, "values", fmt.Sprint(valuesOf(t, s, "a")[1:]), want)
		totals := map[string]float64{}
		tally(t, s, 10, totals)
		expect(t, "what a follower counts", totals["a"], valuesOf(t, s, "a")[2]-9)
		must(t, s.Close())
		s = open(t, manual(fs, c, Limits{}))
		expect(t, "warnings", fmt.Sprint(len(warningsOf(t, s, metric.During(epoch+int64(hit), epoch+int64(hit)))), len(warningsOf(t, s, metric.During(0, epoch-1)))), "1 0")
		must(t, errors.Join(fs.Remove("/data/damaged/0000000002.log"), s.Compact(t.Context())))
		expect(t, "warnings once the file is removed", len(warningsOf(t, s, metric.AllTime())), 0)
	}
}

func TestASegmentThatIsRemovedUnderTheStoreIsFlushedAtOnce(t *testing.T) {
	fs := disktest.New()
	s := open(t, manual(fs, clockAt(epoch), Limits{}))
	write(t, s, metric.Scrape, gauge("a", epoch, 1))
	must(t, errors.Join(s.Sync(), fs.Remove("/data/log/0000000001.log"), s.journal.Trim(), s.flushIfDue()))
	s = open(t, manual(fs.PowerCut(nil), clockAt(epoch), Limits{}))
	expect(t, "values and warnings", fmt.Sprint(valuesOf(t, s, "a"), warningsOf(t, s, metric.AllTime())), "[1] []")
}

func TestWritingGoesOnAfterTheFolderOfTheLogIsRemoved(t *testing.T) {
	o := Options{Dir: t.TempDir(), Now: clockAt(epoch + day).now, Manual: true}
	s := open(t, o)
	defer s.Close()
	write(t, s, metric.Scrape, gauge("a", epoch, 1))
	must(t, errors.Join(s.Sync(), os.RemoveAll(filepath.Join(o.Dir, catalog.LogDir)), s.journal.Trim(), s.flushIfDue()))
	write(t, s, metric.Scrape, gauge("a", epoch+1, 2))
	must(t, s.Sync())
	o.ReadOnly = true
	onDisk := open(t, o)
	defer onDisk.Close()
	expect(t, "values", fmt.Sprint(valuesOf(t, onDisk, "a")), "[1 2]")
}

// A dump finds its series by their names.
func TestEverySeriesThatIsServedFromADamagedBlockHasItsNameListed(t *testing.T) {
	t.Parallel()
	original := disktest.New()
	s := reopen(t, original)
	write(t, s, metric.Scrape, noise(epoch, 3000)...)
	must(t, s.Close())
	const page = 8 << 10
	for at := int64(0); at+page < int64(len(contentOf(t, original, blockPath(1)))); at += page {
		fs := original.PowerCut(nil)
		spoil(t, fs, blockPath(1), at, at+page)
		s := reopen(t, fs)
		q, err := s.Querier(epoch, epoch)
		must(t, err)
		names, _, err := q.LabelValues(t.Context(), "__name__", nil)
		must(t, errors.Join(err, q.Close()))
		for name := range stored(t, s, metric.AllTime()) {
			if _, isListed := slices.BinarySearch(names, name); !isListed {
				t.Fatalf("with damage from byte %d, %s is not listed", at, name)
			}
		}
	}
}
