package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
)

// frozenGeneration is a generation on its way into blocks, or one that an agent remembers.
type frozenGeneration struct {
	*head.Generation
	// nextSegment is where a replay must begin once this generation and all older ones are dealt with.
	nextSegment uint32
	frozenAt    time.Time
	logBytes    int64
}

// freeze starts a new generation. It needs the lock.
func (s *Store) freeze(nextSegment uint32, logBytes int64) {
	s.frozen = append(s.frozen, &frozenGeneration{Generation: s.head.Freeze(), nextSegment: nextSegment, frozenAt: s.now(), logBytes: logBytes})
	s.pressure = pressure{}
}

// Flush writes all that the head holds to blocks, and removes the log of it.
func (s *Store) Flush() error {
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	err := s.flush()
	s.evict()
	return err
}

// flush needs flushMu.
func (s *Store) flush() error {
	defer s.removeFlushedLog()
	if s.agent {
		s.freezeActive()
		return s.forgetGenerations()
	}
	// Generations are already frozen if their flush failed, or if a replay filled several.
	if err := s.flushFrozen(); err != nil {
		return err
	}
	s.freezeActive()
	return s.flushFrozen()
}

func (s *Store) freezeActive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.head.Active.IsEmpty() && s.pressure.since.IsZero() {
		s.pressure.logLost = false
		return
	}
	logBytes := s.pressure.earlierBytes + s.log.State().SegmentBytes
	s.segment = s.log.Rotate()
	s.freeze(s.segment, logBytes)
}

// flushFrozen writes all frozen generations in one commit, since a segment may hold parts of several.
func (s *Store) flushFrozen() (err error) {
	if len(s.frozen) == 0 {
		return nil
	}
	// A follower may yet need the log of what goes into the blocks.
	if s.holds.any() {
		if err := s.Sync(); err != nil {
			return err
		}
	}
	defer s.metrics.flushes.done(time.Now(), &err)
	d, err := s.newDraft()
	if err != nil {
		return fmt.Errorf("flushing the head: %w", err)
	}
	defer d.close()
	nextSegment := s.frozen[len(s.frozen)-1].nextSegment
	for _, frozen := range s.frozen {
		slots := s.sortedSlots(frozen.Generation)
		for _, during := range partitions(frozen.Days()) {
			err := d.write(block.Lineage{NextSegment: nextSegment}, func(w *block.Writer) error {
				return s.writePartition(w, frozen.Generation, slots, during)
			})
			if err != nil {
				return fmt.Errorf("flushing the head: %w", err)
			}
		}
	}
	return d.commit(func(m *manifest) {
		m.Blocks, m.FirstSegment = append(m.Blocks, d.entries...), nextSegment
	}, func() { s.frozen = nil })
}

// sortedSlots returns the series that a frozen generation has anything of, in order of labels.
func (s *Store) sortedSlots(g *head.Generation) []uint32 {
	slots := g.Slots()
	s.mu.RLock()
	sort := s.head.Index.Sorter()
	s.mu.RUnlock()
	sort(slots)
	return slots
}

// maxFlushedDays is how many days a flush writes as a block each. More go in the widest merge windows.
const maxFlushedDays = 64

func partitions(days []int64) []period {
	width := int64(head.Day)
	if len(days) > maxFlushedDays {
		width = mergeWindows[len(mergeWindows)-1]
	}
	periods := make([]period, len(days))
	for i, day := range days {
		from := head.Floor(day, width)
		periods[i] = period{from, from + width - 1}
	}
	return slices.Compact(periods)
}

// writePartition writes what a generation has of some series within a period.
func (s *Store) writePartition(w *block.Writer, g *head.Generation, slots []uint32, during period) error {
	return block.WriteAll(context.Background(), w, slices.Values(slots), func() func(*block.Encoder, uint32) {
		var (
			run   metric.Run
			ls    []labels.Label
			only  headPart
			parts = history{&only}
		)
		return func(e *block.Encoder, slot uint32) {
			only = headPart{Snapshot: g.Frozen(slot), generation: allTime}
			parts.read(&run, during)
			exemplars := parts.exemplars(during)
			if run.Len() == 0 && len(exemplars) == 0 {
				return
			}
			ls = ls[:0]
			s.mu.RLock()
			s.head.Index.Range(slot, func(l labels.Label) { ls = append(ls, l) })
			entry, transient := s.head.Metadata(s.head.At(slot)), s.transient
			s.mu.RUnlock()
			if transient != nil && transient(labels.New(ls...)) {
				exemplars = nil
				hide(&run, s.now().Add(-fingerprintAge).UnixMilli())
			}
			e.Samples(&run)
			e.Exemplars(exemplars)
			var metadata *metric.Metadata
			if entry != nil {
				metadata = &entry.Metadata
			}
			e.EndInternedSeries(ls, metadata)
		}
	})
}
