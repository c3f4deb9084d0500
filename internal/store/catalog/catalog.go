// Package catalog knows which blocks a data folder holds. It owns the manifest, the mapped blocks, and every
// step by which a block appears or goes.
//
// The manifest names the blocks and the first log segment that they do not cover. Replacing it is the only
// step that changes what a restart sees.
package catalog

import (
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// ErrClosed is the error of using a store that has been closed.
var ErrClosed = fmt.Errorf("%w: the store is closed", metric.ErrUnavailable)

// Options says which folder to open, and how.
type Options struct {
	Folder
	ReadOnly bool
	// ReserveBytes is the size of the file that is given up when the disk is too full to write the manifest.
	ReserveBytes int64
	Logger       *slog.Logger
}

// Catalog is the blocks of an open folder. It is safe for concurrent use.
type Catalog struct {
	Options

	// commitMu is held while the manifest, or a file that it names, is changed. It protects files and followers.
	commitMu sync.Mutex
	files    blockFiles
	// followers puts the followers' saved positions into a manifest that is about to be written.
	followers func(*Manifest)
	// flushedUntil is the first segment that a restart, even one after a repair, may need to replay.
	flushedUntil atomic.Uint32

	// mu protects the fields below, which are replaced rather than changed. Replacing the manifest or the
	// layers also needs commitMu.
	mu       sync.RWMutex
	manifest *Manifest
	layers   []*Layer
	strays   []Stray
}

// Open maps the blocks of a folder that has a manifest.
func Open(o Options) (*Catalog, error) {
	m, err := ReadManifest(o.FS, o.Dir)
	if err != nil {
		return nil, err
	}
	c, err := WithManifest(o, m)
	if err != nil {
		return nil, err
	}
	if err := c.openBlocks(); err != nil {
		return nil, err
	}
	if err := c.checkStrays(); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// WithManifest returns a catalog that serves no blocks until its first commit. It is for a repair.
func WithManifest(o Options, m *Manifest) (*Catalog, error) {
	c := &Catalog{Options: o, manifest: m, followers: func(*Manifest) {}}
	return c, c.surveyFiles()
}

// Close lets go of the blocks. Nothing is written afterwards.
func (c *Catalog) Close() {
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	c.files.closed = true
	c.mu.Lock()
	defer c.mu.Unlock()
	Release(c.layers)
	c.layers = nil
}

// RecordFollowers has each later manifest completed by a function.
func (c *Catalog) RecordFollowers(record func(*Manifest)) {
	c.commitMu.Lock()
	defer c.commitMu.Unlock()
	c.followers = record
}

// FlushedUntil is the first segment of the log that a restart, even one after a repair, may need to replay.
func (c *Catalog) FlushedUntil() uint32 { return c.flushedUntil.Load() }

// Manifest returns the current manifest, which the caller must not change.
func (c *Catalog) Manifest() *Manifest {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.manifest
}

// State is the blocks at one moment, and what is known to be wrong with them.
type State struct {
	// Layers are in order: where two hold a sample, the later wins. The holder must release them.
	Layers  []*Layer
	damaged []DamagedEntry
	strays  []Stray
}

// Hold returns the current state. If meanwhile is not nil, it runs before any commit can switch to another.
func (c *Catalog) Hold(meanwhile func()) State {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, l := range c.layers {
		l.Block.users.Add(1)
	}
	if meanwhile != nil {
		meanwhile()
	}
	return State{Layers: c.layers, damaged: c.manifest.Damaged, strays: c.strays}
}

// HoldLayers returns the current layers, for the caller to release.
func (c *Catalog) HoldLayers() []*Layer { return c.Hold(nil).Layers }

// Period bounds all that the blocks hold.
func (c *Catalog) Period() metric.Period {
	all := metric.NoTime()
	for _, entry := range c.Manifest().Blocks {
		all = all.Union(entry.Period)
	}
	return all
}
