package transfer

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/oklog/ulid/v2"
)

// Prometheus's tsdb package cannot read a folder without changing it. Its read-only mode makes hard
// links to the head's chunks, which fails across volumes, and it leaves out starts and can miss the
// head behind an out-of-order block. So the package is given a stand-in to open as its own: symbolic
// links to the files of the blocks, which it only ever reads or unlinks, and copies of the rest.

const (
	walDir    = "wal"
	wblDir    = "wbl"
	chunksDir = "chunks_head"
)

// headDirs are copied in this order, so that the chunks are never ahead of the logs.
var headDirs = []string{chunksDir, walDir, wblDir}

// folderListing is the parts of a Prometheus folder that hold samples.
type folderListing struct {
	dir    string
	blocks []string
	// headFiles are relative to dir.
	headFiles []string
}

func listFolder(dir string) (folderListing, error) {
	l := folderListing{dir: dir}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return l, err
	}
	for _, e := range entries {
		if _, err := ulid.ParseStrict(e.Name()); err == nil && !e.Type().IsRegular() {
			l.blocks = append(l.blocks, e.Name())
		}
	}
	for _, name := range headDirs {
		// This walk follows a folder that is a link to another volume.
		err := fs.WalkDir(os.DirFS(dir), name, func(path string, e fs.DirEntry, err error) error {
			if err == nil && !e.IsDir() {
				l.headFiles = append(l.headFiles, path)
			}
			if errors.Is(err, fs.ErrNotExist) {
				return nil
			}
			return err
		})
		if err != nil {
			return l, fmt.Errorf("in %s: %w", dir, err)
		}
	}
	return l, nil
}

// isCurrent reports false if a running Prometheus has since moved samples between files.
func (l folderListing) isCurrent() bool {
	now, err := listFolder(l.dir)
	return err == nil && slices.Equal(l.blocks, now.blocks) &&
		!slices.ContainsFunc(l.headFiles, func(file string) bool { return !slices.Contains(now.headFiles, file) })
}

// makeStandIn fills an empty folder, and returns a digest of the head's files.
func (l folderListing) makeStandIn(ctx context.Context, standIn string) ([]byte, error) {
	digest := sha256.New()
	for _, file := range l.headFiles {
		if err := errors.Join(ctx.Err(), copyFile(filepath.Join(l.dir, file), filepath.Join(standIn, file), digest)); err != nil {
			return nil, err
		}
	}
	for _, name := range l.blocks {
		from, to := filepath.Join(l.dir, name), filepath.Join(standIn, name)
		if err := copyFile(filepath.Join(from, "meta.json"), filepath.Join(to, "meta.json"), io.Discard); err != nil {
			return nil, err
		}
		for _, part := range []string{"index", "chunks", "tombstones"} {
			if err := os.Symlink(filepath.Join(from, part), filepath.Join(to, part)); err != nil {
				return nil, err
			}
		}
	}
	return digest.Sum(nil), nil
}

func copyFile(from, to string, also io.Writer) error {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer src.Close()
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	dst, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.MultiWriter(dst, also), src)
	return errors.Join(err, dst.Close())
}

// isWithin reports whether path is dir or lies inside it, by whatever links. It need not exist.
func isWithin(path, dir string) bool {
	outer, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if path, err = filepath.Abs(path); err != nil {
		return false
	}
	for ; ; path = filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if info, err := os.Stat(path); err == nil && os.SameFile(info, outer) {
			return true
		}
		if path == filepath.Dir(path) {
			return false
		}
	}
}
