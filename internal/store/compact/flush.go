package compact

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/catalog"
)

// maxGenerationAge is when a generation is flushed if it has not outgrown its limits before.
const maxGenerationAge = 2 * time.Hour

// Flusher empties the head. It is safe for concurrent use.
type Flusher struct {
	Parts
	// IsAgent says that no blocks are written.
	IsAgent bool
	Metrics Task
	// WasFull reports whether a series has been refused for want of room since it was last asked.
	WasFull func() bool

	// Lock is held by all that freezes, flushes or evicts. It protects agentFirstSegment: the oldest segment
	// that an agent needs after a restart.
	Lock
	agentFirstSegment uint32

	// wantsEviction is set when many stopped series are held in memory only by their unflushed samples.
	wantsEviction atomic.Bool
	// transient picks the series whose samples stay out of the blocks.
	transient atomic.Pointer[func(labels.Labels) bool]
}

// SetTransient picks the series whose samples stay out of the blocks from now on, or none if it is
// given nil. They can be queried until the next flush, and followers get them all.
func (f *Flusher) SetTransient(transient func(labels.Labels) bool) { f.transient.Store(&transient) }

// IsDue reports whether the head should be flushed now.
func (f *Flusher) IsDue() bool {
	log, active := f.Journal.Unflushed(), f.Head.Active()
	hasFailed := len(f.Head.Frozen()) > 0 && !f.IsAgent
	isOld := !log.Since.IsZero() && f.Now().Sub(log.Since) >= maxGenerationAge
	isLarge := active.Growth() > f.Limits.FlushBytes(int64(f.Head.Len())) || active.IsCrowded()
	hasLongLog := log.Bytes-log.FirstDefinitions > f.Journal.FlushBytes()
	return hasFailed || isOld || isLarge || hasLongLog || log.IsLost || f.wantsEviction.Load()
}

// Flush writes all that the head holds to blocks, removes the log of it, and evicts the series that have stopped.
func (f *Flusher) Flush() error {
	return f.Do(func() error {
		err := f.FlushLocked()
		f.evict()
		return err
	})
}

// FlushLocked is Flush without the eviction, for a caller that holds the lock or has closed it.
func (f *Flusher) FlushLocked() error {
	defer f.Journal.RemoveFlushed()
	if f.IsAgent {
		f.freeze()
		return f.forgetGenerations()
	}
	// Generations are already frozen if their flush failed, or if a replay filled several.
	if err := f.flushFrozen(); err != nil {
		return err
	}
	f.freeze()
	return f.flushFrozen()
}

func (f *Flusher) freeze() {
	hasSamples := !f.Head.Active().Period().IsEmpty()
	f.Journal.Cut(hasSamples, func(nextSegment uint32, logBytes int64) { f.Head.Freeze(nextSegment, logBytes, f.Now()) })
	f.wantsEviction.Store(false)
}

// flushFrozen writes all frozen generations in one commit, since a segment may hold parts of several.
func (f *Flusher) flushFrozen() (err error) {
	frozen := f.Head.Frozen()
	if len(frozen) == 0 {
		return nil
	}
	// A follower may yet need the log of what goes into the blocks.
	if f.Journal.HasFollowers() {
		if err := f.Journal.Sync(); err != nil {
			return err
		}
	}
	defer f.Metrics.Done(time.Now(), &err)
	d, err := f.Catalog.NewDraft()
	if err != nil {
		return fmt.Errorf("flushing the head: %w", err)
	}
	defer d.Close()
	w := HeadWriter{Head: f.Head, Now: f.Now()}
	if transient := f.transient.Load(); transient != nil {
		w.Transient = *transient
	}
	if err := w.WriteFrozen(d); err != nil {
		return fmt.Errorf("flushing the head: %w", err)
	}
	return d.Commit(func(m *catalog.Manifest) {
		m.Blocks = append(m.Blocks, d.Entries...)
		m.FirstSegment = frozen[len(frozen)-1].NextSegment
	}, func() { f.dropFrozen(len(frozen)) })
}

// dropFrozen lets go of the n oldest frozen generations.
func (f *Flusher) dropFrozen(n int) {
	var bytes int64
	for _, g := range f.Head.Frozen()[:n] {
		bytes += g.Footprint()
	}
	f.Head.DropFrozen(n)
	f.Limits.Memory.Free(bytes)
}
