package transfer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// scratchDir is within the destination, whose volume has room and whose lock keeps other imports out.
const scratchDir = "import.tmp"

// Options say where an import goes. Only Dir is required.
type Options struct {
	// Dir is the data folder, which is made if it is missing.
	Dir string
	// Progress is told, often, what the import is doing and which share of that is done. The share is
	// negative when it is not known.
	Progress func(stage string, share float64)
	// Now is the present, by which samples are too far in the future.
	Now time.Time
}

// destination is the data folder during one import.
type destination struct {
	store    *store.Store
	scratch  string
	progress func(stage string, share float64)
	// horizon is the latest time that a sample may have.
	horizon int64
	summary Summary
}

// importInto opens the destination, lets load fill it, and merges the new blocks. The summary holds
// also when there is an error.
func importInto(ctx context.Context, o Options, load func(*destination) error) (Summary, error) {
	if o.Now.IsZero() {
		o.Now = time.Now()
	}
	if o.Progress == nil {
		o.Progress = func(string, float64) {}
	}
	s, err := store.Open(store.Options{Dir: o.Dir, Manual: true})
	if errors.Is(err, disk.ErrLocked) {
		return Summary{}, fmt.Errorf("%s is in use by a running server or another import: stop that first, "+
			"or name another folder with --storage.tsdb.path", o.Dir)
	}
	if err != nil {
		return Summary{}, err
	}
	d := &destination{
		store: s, scratch: filepath.Join(o.Dir, scratchDir), progress: o.Progress,
		horizon: o.Now.Add(limits.MaxAhead).UnixMilli(),
		summary: Summary{MinTime: math.MaxInt64, MaxTime: math.MinInt64},
	}
	err = d.emptyScratch()
	if err == nil {
		err = load(d)
	}
	err = errors.Join(err, os.RemoveAll(d.scratch))
	if err == nil {
		d.progress("Merging blocks", -1)
		err = s.Compact(ctx)
	}
	return d.summary, errors.Join(err, s.Close())
}

// emptyScratch also removes what an import that was killed left behind.
func (d *destination) emptyScratch() error {
	if err := os.RemoveAll(d.scratch); err != nil {
		return err
	}
	return os.Mkdir(d.scratch, 0o700)
}
