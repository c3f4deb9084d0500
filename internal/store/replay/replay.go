// Package replay puts back into a head what the log holds beyond the blocks.
//
// The samples in the log are already settled. Records are read some at a time, decoded on all cores, and then
// applied on all cores, each of which takes some pages of series. So a replay needs little memory besides the
// head's. If even that is too much, the series are replayed a share at a time, straight into blocks.
package replay

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/journal"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/wal"
)

const (
	progressInterval = 2 * time.Second
	// A replayed head may take headPercent of the memory limit by its own estimate, and the process heapPercent.
	headPercent, heapPercent = 65, 72
	// maxPasses is reached only if a few series are too large by themselves, and then more would not help.
	maxPasses = 256
)

// Options says what to replay.
type Options struct {
	Catalog *catalog.Catalog
	Limits  *limits.Current
	IsAgent bool
	Logger  *slog.Logger
	Now     func() time.Time
	// Damage counts the damaged stretches of the log.
	Damage prometheus.Counter
}

// Result is the state in which a replay leaves the store.
type Result struct {
	Head *head.Head
	// NextSegment is the one after those that were replayed, and Tail what the log must write again.
	NextSegment uint32
	Tail        wal.Tail
	// Unflushed describes the log of the head's active generation.
	Unflushed journal.Unflushed
}

// Run replays the log of a folder.
func Run(o Options) (Result, error) {
	first := o.Catalog.Manifest().FirstSegment
	segments, err := wal.Survey(o.Catalog.FS, o.Catalog.Path(catalog.LogDir), first)
	if err != nil || len(segments) == 0 {
		return Result{Head: head.New(o.Limits.Memory), NextSegment: first}, err
	}
	r := &replayer{Options: o, segments: segments, nextSegment: segments[len(segments)-1].Number + 1, reported: time.Now()}
	for _, segment := range segments {
		r.total += segment.Size
	}
	began := time.Now()
	r.Logger.Info("Replaying the log", "segments", len(segments), "bytes", r.total)
	h, err := r.replayWithinMemory()
	if err != nil {
		return Result{}, err
	}
	// What the passes charged must not count against new series.
	if h.Len() == 0 {
		r.Limits.Memory.Collect()
	}
	r.Logger.Info("Replayed the log", "series", h.Len(), "samples", r.samples, "took", time.Since(began).Round(time.Millisecond))

	result := Result{Head: h, NextSegment: r.nextSegment, Tail: r.tail}
	switch {
	case len(h.Frozen()) > 0:
		// The rest shares a segment with what is frozen, so they must be flushed together.
		h.Freeze(r.nextSegment, r.total, r.Now())
	case o.Catalog.Manifest().FirstSegment == first:
		result.Unflushed = journal.Unflushed{Since: r.Now(), Bytes: r.total}
	}
	return result, nil
}

type replayer struct {
	Options
	segments    []wal.Segment
	nextSegment uint32
	// checked counts the segments whose damage and tail have been dealt with, which is done only once.
	checked int
	tail    wal.Tail

	samples, total int64
	reported       time.Time
}

// tooLarge ends a pass whose head has outgrown the memory, after some bytes of the log.
type tooLarge struct{ bytesRead int64 }

func (tooLarge) Error() string { return "the log does not fit in memory" }

func (r *replayer) replayWithinMemory() (*head.Head, error) {
	canFlush := !r.IsAgent && !r.Catalog.ReadOnly
	h, err := r.replayShare(share{of: 1}, canFlush)
	var overflow tooLarge
	for passes := int64(1); errors.As(err, &overflow); {
		passes = min(passes*max(2, r.total/overflow.bytesRead+1), 8*passes, maxPasses)
		r.Logger.Warn("The log does not fit in memory, so it is written to blocks in several passes", "passes", passes)
		h, err = head.New(r.Limits.Memory), r.replayIntoBlocks(uint64(passes))
		if err != nil && !errors.As(err, &overflow) {
			// A full disk must not keep the store from opening.
			r.Logger.Error("The blocks could not be written, so the log is replayed whatever memory that takes", "err", err)
			return r.replayShare(share{of: 1}, false)
		}
	}
	return h, err
}

// replayIntoBlocks commits the blocks of all passes together, so a crash meanwhile changes nothing.
func (r *replayer) replayIntoBlocks(passes uint64) error {
	d, err := r.Catalog.NewDraft()
	if err != nil {
		return err
	}
	defer d.Close()
	for pass := range passes {
		r.Limits.Memory.Collect() // The last head is garbage, and as large as the next.
		h, err := r.replayShare(share{pass, passes}, passes < maxPasses)
		if err != nil {
			return err
		}
		h.Freeze(r.nextSegment, 0, r.Now())
		if err := (compact.HeadWriter{Head: h, Now: r.Now()}).WriteFrozen(d); err != nil {
			return err
		}
	}
	return d.Commit(func(m *catalog.Manifest) {
		m.Blocks = append(m.Blocks, d.Entries...)
		m.FirstSegment = r.nextSegment
	}, nil)
}

// replayShare reads the whole log, and returns a head with some of its series.
func (r *replayer) replayShare(wanted share, mayGiveUp bool) (*head.Head, error) {
	p := newPass(head.New(r.Limits.Memory), wanted, r.IsAgent)
	var done int64
	for i, segment := range r.segments {
		p.beginSegment()
		applyWindow := func(end int64) error {
			if err := p.applyWindow(); err != nil {
				return fmt.Errorf("%s: %w", segment.Path, err)
			}
			return r.afterWindow(p.head, done+end, mayGiveUp)
		}
		scan, err := wal.Read(r.Catalog.FS, segment, i == len(r.segments)-1, func(payload []byte, end int64) error {
			if p.addRecord(payload, end) < len(p.workers)*r.Limits.Sizes.ReplayBytes {
				return nil
			}
			return applyWindow(end)
		})
		if err == nil {
			err = applyWindow(segment.Size)
		}
		if err == nil && i == r.checked {
			err = r.checkSegment(i, scan, p.found)
		}
		if err != nil {
			return nil, err
		}
		done += segment.Size
	}
	r.samples = p.samples
	return p.head, nil
}

func (r *replayer) afterWindow(h *head.Head, bytesRead int64, mayGiveUp bool) error {
	memory := r.Limits.Memory
	if mayGiveUp && (h.Bytes() > memory.Share(headPercent) || memory.Measured() > memory.Share(heapPercent)) {
		return tooLarge{max(bytesRead, 1)}
	}
	// The log may hold more than one generation should: a flush was under way or failing, or it is an agent's.
	if active := h.Active(); active.IsCrowded() || active.Bytes() > r.Limits.Sizes.MinRefusalBytes {
		h.Freeze(r.segments[0].Number, 0, r.Now())
	}
	if time.Since(r.reported) > progressInterval {
		r.reported = time.Now()
		r.Logger.Info("Replaying the log", "percent", 100*bytesRead/max(r.total, 1))
	}
	return nil
}

// checkSegment records the damage that a scan found, and cuts off a torn tail.
func (r *replayer) checkSegment(i int, scan wal.Scan, found wal.Content) (err error) {
	r.checked++
	segment := &r.segments[i]
	if len(scan.Damaged) > 0 {
		r.noteDamage(*segment, scan.Damaged, found)
	}
	if r.Catalog.ReadOnly {
		return nil
	}
	if scan.End < segment.Size {
		r.Logger.Info("Dropped the end of the log, which a crash cut off before it was synced", "bytes", segment.Size-scan.End)
	}
	r.tail, err = wal.Recover(r.Catalog.FS, *segment, scan)
	segment.Size = scan.End
	return err
}

func (r *replayer) noteDamage(segment wal.Segment, spans []wal.Span, found wal.Content) {
	reason := catalog.DescribeSpans(segment, spans)
	details := []any{"file", segment.Path, "damage", reason}
	if segment.Summary.Size >= segment.Size && segment.Summary.Samples > 0 {
		details = append(details, "samples_lost", segment.Summary.Samples-found.Samples)
	}
	r.Logger.Error("Part of the log is damaged, and its samples are lost; the rest is replayed", details...)
	r.Damage.Add(float64(len(spans)))

	// Samples may come in any order, so those around the damage do not bound the lost ones.
	lost := limits.UnknownPeriod(r.Now())
	if segment.Summary.Samples > 0 {
		found.Add(segment.Summary.Content)
		lost = metric.During(found.MinTime, found.MaxTime)
	}
	r.Catalog.NoteDamage(catalog.DamagedEntry{Name: segment.Name, Period: lost, Reason: reason, NotKept: true})
}
