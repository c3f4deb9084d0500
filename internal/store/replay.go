package store

import (
	"fmt"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

const progressInterval = 2 * time.Second

// replay puts back into the head what the log holds beyond the blocks. Its samples are already
// settled, and it reads a record at a time, so it needs little memory besides the head's.
// It returns what the log must write again.
func (s *Store) replay() (wal.Tail, error) {
	segments, err := wal.Survey(s.fs, s.path(logDir), s.manifest.FirstSegment)
	if err != nil {
		return wal.Tail{}, err
	}
	r := replayer{store: s, began: time.Now(), late: map[uint32][]metric.Sample{}}
	s.segment = s.manifest.FirstSegment
	for _, segment := range segments {
		s.segment, r.total = segment.Number+1, r.total+segment.Size
	}
	if len(segments) == 0 {
		return wal.Tail{}, nil
	}
	s.logger.Info("Replaying the log", "segments", len(segments), "bytes", r.total)
	r.reported = r.began
	for i, segment := range segments {
		if err := r.replaySegment(segment, i == len(segments)-1); err != nil {
			return wal.Tail{}, err
		}
		r.done += segment.Size
	}
	s.replayed, s.replayedUntil = s.headPeriod(), s.segment
	if len(s.frozen) > 0 {
		// The rest shares a segment with what is frozen, so they must be flushed together.
		s.freeze(s.segment, r.total)
	} else {
		s.pressure.wrote(s.now())
		s.pressure.earlierBytes = r.total
	}
	s.logger.Info("Replayed the log", "series", s.head.Len(), "samples", r.samples, "took", time.Since(r.began).Round(time.Millisecond))
	return r.tail, nil
}

type replayer struct {
	store *Store
	// slots holds one more than the slot of each series number, so that 0 is undefined.
	slots    []uint32
	metadata map[uint32]*metric.Metadata
	late     map[uint32][]metric.Sample

	// found describes the new samples that were read of the current segment.
	found wal.Content
	tail  wal.Tail

	samples         int64
	done, total     int64
	began, reported time.Time
}

func (r *replayer) replaySegment(segment wal.Segment, isLast bool) error {
	s := r.store
	r.slots, r.metadata, r.found = r.slots[:0], map[uint32]*metric.Metadata{}, wal.Content{}
	scan, err := wal.Read(s.fs, segment, isLast, func(payload []byte, end int64) error {
		// The log may hold more than one generation can: a flush was under way or failing, or it is an agent's.
		if s.head.Active.Bytes() > s.sizes.maxGenerationBytes {
			s.freeze(s.manifest.FirstSegment, 0)
		}
		if err := record.Read(payload, r.apply); err != nil {
			return fmt.Errorf("the record before byte %d of %s: %w", end, segment.Path, err)
		}
		for slot, changes := range r.late {
			s.insertLate(slot, changes)
			delete(r.late, slot)
		}
		if time.Since(r.reported) > progressInterval {
			r.reported = time.Now()
			s.logger.Info("Replaying the log", "percent", 100*(r.done+end)/max(r.total, 1))
		}
		return nil
	})
	if err != nil {
		return err
	}
	if len(scan.Damaged) > 0 {
		s.noteDamagedSegment(segment, scan.Damaged, r.found)
	}
	if s.readOnly {
		return nil
	}
	if scan.End < segment.Size {
		s.logger.Info("Dropped the end of the log, which a crash cut off before it was synced", "bytes", segment.Size-scan.End)
	}
	r.tail, err = wal.Recover(s.fs, segment, scan)
	return err
}

func (r *replayer) apply(e *record.Entry) {
	h := r.store.head
	switch {
	case e.Op == record.Metadata:
		r.metadata[e.MetadataNumber] = new(e.Metadata)
		return
	case e.Op == record.Series:
		r.define(e)
		return
	case int(e.Series) >= len(r.slots) || r.slots[e.Series] == 0:
		return // its definition was lost to damage
	case e.Op == record.Newest, e.Op == record.Late:
		r.found.Add(wal.Content{Samples: 1, MinTime: e.Sample.Time, MaxTime: e.Sample.Time})
	}
	slot := r.slots[e.Series] - 1
	switch series := h.At(slot); {
	case e.Op == record.Exemplar:
		h.AddExemplar(slot, &e.Exemplar)
	case e.Op == record.Previous && r.store.agent && !series.HasValue() && e.Sample.HasValue() && series.IsNewest(e.Sample.Time):
		// An agent has no block to find it in.
		h.Append(slot, series, &e.Sample, 0)
	case e.Op == record.Previous, e.Op == record.Neighbours:
	case e.Op == record.Newest && series.IsNewest(e.Sample.Time):
		h.Append(slot, series, &e.Sample, 0)
		r.samples++
	default:
		r.late[slot] = append(r.late[slot], e.Sample)
		r.samples++
	}
}

func (r *replayer) define(e *record.Entry) {
	h := r.store.head
	slot, ok := h.Find(e.Labels)
	if !ok {
		slot = h.Create(e.Labels)
	}
	if m := r.metadata[e.MetadataNumber]; m != nil {
		h.SetMetadata(h.At(slot), m)
		h.At(slot).Source = m.Source
	}
	if grow := int(e.Series) + 1 - len(r.slots); grow > 0 {
		r.slots = append(r.slots, make([]uint32, grow)...)
	}
	r.slots[e.Series] = slot + 1
}
