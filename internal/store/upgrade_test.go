package store

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/journal"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// format1Folder returns a disk with the folder that the first release wrote until it was killed.
func format1Folder(t *testing.T) *disktest.FS {
	const kept = "../../e2e/testdata/format1/data"
	fs := disktest.New()
	must(t, filepath.WalkDir(kept, func(path string, entry os.DirEntry, err error) error {
		must(t, err)
		copied := filepath.Join("/data", strings.TrimPrefix(path, kept))
		if entry.IsDir() {
			return errors.Join(fs.MkdirAll(copied), fs.SyncDir(filepath.Dir(copied)))
		}
		content, err := os.ReadFile(path)
		return errors.Join(err, disk.WriteFile(fs, copied, content), fs.SyncDir(filepath.Dir(copied)))
	}))
	return fs
}

// describeAll gives every sample of a store as text, and then what each of its followers has yet to read.
func describeAll(t *testing.T, s *Store, followers []string) (lines []string) {
	q, err := s.Querier(math.MinInt64, math.MaxInt64)
	must(t, err)
	defer q.Close()
	var run metric.Run
	for set := q.Select(t.Context(), true, nil, nameIs(".+")); set.Next(); {
		must(t, set.At().(*reader.Series).Read(&run, math.MinInt64, math.MaxInt64))
		for i := range run.Len() {
			sample := run.At(i)
			lines = append(lines, fmt.Sprint(set.At().Labels(), sample.Start, sample.Time, math.Float64bits(sample.Size())))
		}
	}
	for _, name := range followers {
		f, err := s.Follow(name)
		must(t, err)
		must(t, f.Damage())
		_, state := f.Saved()
		unread := 0
		drain(t, f, math.MaxInt, func(*metric.Entry) { unread++ })
		f.Close()
		lines = append(lines, fmt.Sprintf("%s %x %d", name, state, unread))
	}
	return lines
}

func TestAnUpgradeSurvivesAPowerCutAtEveryCall(t *testing.T) {
	t.Parallel()
	fs := format1Folder(t)
	followers, err := journal.FollowerNames(fs, "/data/followers", new(catalog.Manifest))
	must(t, err)
	// By this time all of the folder's days are due to be merged.
	c := clockAt(time.Now().AddDate(1, 0, 0).UnixMilli())
	want := describeAll(t, open(t, manual(fs.PowerCut(nil), c, Limits{})), followers)
	require.Greater(t, len(want), 3000)

	calls := 0
	fs.Before = func(call, name string) error {
		calls++
		reopened := open(t, manual(fs.PowerCut(storetest.Seeded(calls)), c, Limits{}))
		require.Equal(t, want, describeAll(t, reopened, followers), "power cut before call %d, %s %s", calls, call, name)
		return nil
	}
	s := open(t, manual(fs, c, Limits{}))
	must(t, errors.Join(s.Flush(), s.Compact(t.Context()), s.CleanTombstones(), s.Close()))
	fs.Before = nil
	m, err := catalog.ReadManifest(fs, "/data")
	must(t, err)
	require.Equal(t, catalog.FormatVersion, m.Version)
	require.Equal(t, want, describeAll(t, open(t, manual(fs, c, Limits{})), followers))
}
