package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"maps"
	"os"
	"slices"
	"time"
)

type file struct {
	content []byte
	mode    int64
}

// readFile keeps of the mode only whether the file is executable, so that the umask leaves no trace.
func readFile(path string) (f file, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return f, err
	}
	f.mode = 0o644
	if info.Mode()&0o100 != 0 {
		f.mode = 0o755
	}
	f.content, err = os.ReadFile(path)
	return f, err
}

// pack returns a .tar.gz of one folder. Its bytes depend on the arguments alone, which those of
// the host's tar would not.
func pack(folder string, files map[string]file, modified time.Time) ([]byte, error) {
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	archive := tar.NewWriter(zipper)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		f := files[name]
		if err := archive.WriteHeader(&tar.Header{Name: folder + "/" + name, Mode: f.mode, Size: int64(len(f.content)), ModTime: modified}); err != nil {
			return nil, err
		}
		if _, err := archive.Write(f.content); err != nil {
			return nil, err
		}
	}
	err := errors.Join(archive.Close(), zipper.Close())
	return packed.Bytes(), err
}
