package store

import (
	"context"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

// mappingFS counts the mapped blocks, whose space the system cannot free.
type mappingFS struct {
	disk.FS
	mapped atomic.Int32
}

func (f *mappingFS) Map(name string) ([]byte, func() error, error) {
	data, unmap, err := f.FS.Map(name)
	if err != nil || filepath.Ext(name) != ".block" {
		return data, unmap, err
	}
	f.mapped.Add(1)
	return data, func() error { f.mapped.Add(-1); return unmap() }, nil
}

// watchedContext calls a function whenever someone begins to wait on it.
type watchedContext struct {
	context.Context
	onWait func()
}

func (c watchedContext) Done() <-chan struct{} {
	c.onWait()
	return c.Context.Done()
}

func TestTheScrubDoesNotKeepRemovedBlocksOnDisk(t *testing.T) {
	fs := &mappingFS{FS: disktest.New()}
	s := open(t, manual(fs, clockAt(epoch+9*day), Limits{}))
	write(t, s, metric.Scrape, gauge("a", epoch, 1), gauge("a", epoch+day, 2), gauge("a", epoch+2*day, 3))
	must(t, s.Flush())
	pauses := 0
	s.merger.Scrub(watchedContext{context.Background(), func() {
		pauses++
		must(t, applyRetention(s, Limits{RetentionBytes: 1}))
		expect(t, "removed blocks that are still mapped", fs.mapped.Load(), 0)
	}})
	expect(t, "pauses", pauses, 1)
}
