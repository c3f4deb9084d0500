package catalog

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// The names in a data folder.
const (
	ManifestFile = "manifest"
	LockFile     = "lock"
	reserveFile  = "reserve"
	MetadataFile = "metadata"
	LogDir       = "log"
	BlocksDir    = "blocks"
	DamagedDir   = "damaged"
	FollowersDir = "followers"
)

// Folder is a data folder.
type Folder struct {
	FS  disk.FS
	Dir string
}

// Path returns that of a file in the folder.
func (f Folder) Path(names ...string) string { return filepath.Join(f.Dir, filepath.Join(names...)) }

// ErrPrometheusFolder is wrapped by the error of opening a folder that Prometheus wrote.
var ErrPrometheusFolder = errors.New("it holds Prometheus's data")

// prometheusEntry matches what Prometheus keeps its samples in: its log, its head and its blocks.
var prometheusEntry = regexp.MustCompile(`^(wal|wbl|chunks_head|[0-7][0-9A-HJKMNP-TV-Z]{25})$`)

// CheckFolder refuses a folder that must not be touched. It writes nothing.
func CheckFolder(fsys disk.FS, dir string) error {
	entries, err := disk.ListIfThere(fsys, dir)
	if err != nil {
		return err
	}
	if HasEntry(entries, ManifestFile) {
		_, err := ReadManifest(fsys, dir)
		return err
	}
	if slices.ContainsFunc(entries, func(e disk.Entry) bool { return prometheusEntry.MatchString(e.Name) }) {
		return fmt.Errorf("%w, which was left untouched: give Onset a folder of its own, and copy the data there with "+
			"`onset import prometheus %s --storage.tsdb.path=NEW_FOLDER`", ErrPrometheusFolder, dir)
	}
	for _, name := range []string{BlocksDir, LogDir} {
		if files, err := disk.ListIfThere(fsys, filepath.Join(dir, name)); err != nil {
			return err
		} else if len(files) > 0 {
			return fmt.Errorf("it has files in %s but no %s: %w", name, ManifestFile, ErrNeedsRepair)
		}
	}
	return nil
}

// HasEntry reports whether a listing has a name.
func HasEntry(entries []disk.Entry, name string) bool {
	return slices.ContainsFunc(entries, func(e disk.Entry) bool { return e.Name == name })
}

// PrepareFolder makes what a data folder lacks, and returns its lock if one is wanted.
func PrepareFolder(fsys disk.FS, dir string, wantLock bool) (lock io.Closer, err error) {
	if err := fsys.MkdirAll(dir); err != nil {
		return nil, err
	}
	if wantLock {
		if lock, err = fsys.Lock(filepath.Join(dir, LockFile)); err != nil {
			return nil, err
		}
	}
	for _, name := range []string{LogDir, BlocksDir} {
		if err := fsys.MkdirAll(filepath.Join(dir, name)); err != nil {
			return lock, err
		}
	}
	_, err = ReadManifest(fsys, dir)
	if errors.Is(err, fs.ErrNotExist) {
		// A parent that cannot be read cannot be synced either, and the folder was not made here.
		err = fsys.SyncDir(filepath.Dir(filepath.Clean(dir)))
		if err == nil || errors.Is(err, fs.ErrPermission) {
			err = WriteManifest(fsys, dir, &Manifest{FirstSegment: 1, NextBlock: 1})
		}
	}
	if err != nil {
		return lock, err
	}
	// The last process may have been killed between changing a name and syncing it.
	return lock, errors.Join(fsys.SyncDir(dir), fsys.SyncDir(filepath.Join(dir, LogDir)))
}
