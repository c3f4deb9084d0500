package store

import (
	"fmt"
	"time"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/record"
)

const (
	// MaxAhead is how far after the present a sample's time may be.
	MaxAhead = 10 * time.Minute
	// minTime, in the year 1900, bounds how many blocks wild times can make when there is no retention.
	minTime = -1 << 41
	// maxExemplarBytes is far above the 128 characters that OpenMetrics allows an exemplar's labels.
	maxExemplarBytes = 4096
	// maxUnsynced is how much log may wait in memory before writers wait for the disk.
	maxUnsynced = 32 << 20
)

// Append stores a batch. Rows that cannot be stored are named in its Outcome, and the rest are visible
// to queries at once and on disk within a second. After an error nothing was stored.
func (s *Store) Append(b *metric.Batch) error {
	if s.log.State().Unsynced > maxUnsynced {
		if err := s.Sync(); err != nil {
			return err
		}
	}
	if err := s.appendLocked(b); err != nil {
		return err
	}
	s.metrics.observe(b)
	return nil
}

func (s *Store) appendLocked(b *metric.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.writableLocked(); err != nil {
		return err
	}
	if err := s.log.State().Err; err != nil {
		return fmt.Errorf("%w: writing the log: %w", metric.ErrUnavailable, err)
	}
	if s.head.Active.Bytes() > s.sizes.maxGenerationBytes {
		return fmt.Errorf("%w: samples arrive faster than they can be flushed", metric.ErrUnavailable)
	}
	return s.writer.write(b)
}

// writer stores one batch at a time, under the store's lock.
type writer struct {
	store *Store
	batch *metric.Batch
	now   int64
	// accepted is the times that a sample may have.
	accepted period
	// slots holds each row's series, or why it has none.
	slots []rowSlot
	// beginnings holds the verdicts on the batch's newcomers, by row.
	beginnings map[int]starts.Beginning
	// hasRenamed says that one of them goes on from a series that has left the page.
	hasRenamed bool
	// rules give series a policy of their own.
	rules []metric.StartRule
	// newestAtOpen is the latest time that the store held before the first batch, or noTime. It is 0 until then.
	newestAtOpen int64
	// postponed holds the points that wait for the end of the batch.
	postponed [][]arrival
	// group, arriving and resettling are memory that is reused from point to point.
	group                []arrival
	arriving, resettling point
	timelines            map[uint32]*timeline
	record               record.Writer
	builder              labels.ScratchBuilder
	overlaps             overlapLog
	lastProblem          batchProblem
}

type rowSlot struct {
	slot    uint32
	refusal metric.Reason
}

func (w *writer) write(b *metric.Batch) error {
	s, now := w.store, w.store.now()
	w.batch, b.Outcome = b, metric.Outcome{Notes: b.Outcome.Notes[:0]}
	defer func() { w.batch = nil }()
	w.now, w.accepted = now.UnixMilli(), period{minTime, now.Add(MaxAhead).UnixMilli()}
	if s.limits.RetentionTime > 0 {
		w.accepted.MinTime = now.Add(-s.limits.RetentionTime).UnixMilli()
	}
	if err := w.resolveRefs(); err != nil {
		return err
	}
	w.noteNewestAtOpen()
	s.batch++
	w.record.Reset()
	w.lastProblem = batchProblem{}
	w.resolveLabels()
	w.findRelabelling()
	w.judgeNewcomers()
	w.writeSamples()
	w.admitPostponed()
	w.closeTimelines()
	w.writeExemplars()
	if len(w.record.Bytes()) > 0 {
		s.log.Append(w.record.Record())
		s.pressure.wrote(now)
	}
	w.overlaps.report(w, now)
	return nil
}

// define puts a series into the log, unless the current segment has it.
func (w *writer) define(slot uint32, series *head.Series) {
	if series.Logged != w.store.segment {
		w.redefine(slot, series)
	}
}

func (w *writer) redefine(slot uint32, series *head.Series) {
	s, number := w.store, uint32(0)
	if entry := s.head.Metadata(series); entry != nil {
		if number = entry.Number; entry.Logged != s.segment {
			entry.Logged = s.segment
			w.record.Metadata(number, &entry.Metadata)
		}
	}
	series.Logged = s.segment
	w.record.Series(slot, index.Borrow(&s.head.Index, slot, &w.builder), number)
	if !series.Loaded() {
		w.load(slot)
	} else if series.HasValue() {
		w.logPrevious(slot, series)
	}
}

// logPrevious lets followers know increments with no state of their own.
func (w *writer) logPrevious(slot uint32, series *head.Series) {
	w.record.Sample(record.Previous, slot, w.store.head.Previous(slot, series, new(metric.Sample)))
}

func (w *writer) writeExemplars() {
	h := w.store.head
	for rest := w.batch.Exemplars; len(rest) > 0; {
		n, at := 1, w.slots[rest[0].Row]
		for n < len(rest) && rest[n].Row == rest[0].Row {
			n++
		}
		fits := func(e *exemplar.Exemplar) bool {
			return w.accepted.has(e.Ts) && e.Labels.ByteSize() <= maxExemplarBytes
		}
		for i := range rest[:n] {
			if at.refusal != metric.Ordinary || !fits(&rest[i].Exemplar) {
				w.batch.Outcome.DroppedExemplars = append(w.batch.Outcome.DroppedExemplars, rest[i].Row)
			}
		}
		if at.refusal == metric.Ordinary {
			h.NewExemplars(at.slot, rest[:n], func(e *exemplar.Exemplar) {
				if !fits(e) {
					w.store.metrics.exemplarsDropped.Inc()
					return
				}
				w.define(at.slot, h.At(at.slot))
				w.record.Exemplar(at.slot, e)
				h.AddExemplar(at.slot, e)
			})
		}
		rest = rest[n:]
	}
}
