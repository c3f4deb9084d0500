package store

import (
	"errors"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// The backlog is the flushed segments of the log that are kept only because a follower has yet to read them.
//
// It gives way once the volume's free space is below the headroom that flushes and merges need: a fifth of
// the volume, or four times a flush's worth of log if that is less.
const headroomShare, headroomFlushes = 5, 4

// backlog removes the flushed segments that no follower needs, and returns the rest, oldest first.
func (s *Store) backlog(segments []wal.Segment) (rest []wal.Segment, err error) {
	flushedUntil, m := s.flushedUntil.Load(), s.currentManifest()
	for _, segment := range segments {
		awaitsKeeping := slices.ContainsFunc(m.Damaged, func(d damagedEntry) bool { return d.NotKept && d.Name == segment.Name })
		switch {
		case segment.Number >= flushedUntil:
		case len(s.holds.needing(segment)) > 0:
			rest = append(rest, segment)
		case !awaitsKeeping:
			err = errors.Join(err, s.removeSegment(segment))
		}
	}
	return rest, err
}

// removeFlushedLog is the part of trimLog that reads no records, and so can follow each flush.
func (s *Store) removeFlushedLog() {
	segments, err := wal.Survey(s.fs, s.path(logDir), 0)
	if err == nil {
		_, err = s.backlog(segments)
	}
	if err != nil {
		s.logger.Warn("Log that is no longer needed could not be removed yet", "err", err)
	}
}

// trimLog removes the segments that are no longer needed, and gives up the oldest of the backlog while
// that is over its limit or the disk is short of space. It holds no lock that a flush waits for.
func (s *Store) trimLog() error {
	s.trimMu.Lock()
	defer s.trimMu.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	segments, err := wal.Survey(s.fs, s.path(logDir), 0)
	if err != nil {
		return err
	}
	s.watchUnflushed(segments)
	backlog, err := s.backlog(segments)
	if len(backlog) == 0 {
		return err
	}
	var size int64
	for _, segment := range backlog {
		size += segment.Size
	}
	limit := s.currentLimits().MaxLogBytes
	space, _ := s.fs.Space(s.dir) // zeros if it is unknown, which leave no headroom to keep
	headroom := min(space.Capacity/headroomShare, headroomFlushes*s.sizes.logBytes(s.seriesCount()))
	// A quota, or a lack of inodes, does not show in the free space.
	isRefused := disk.IsFull(s.log.State().Err)
	for _, segment := range backlog {
		var why string
		switch {
		case limit > 0 && size > limit:
			why = "The log has reached its limit"
		case size <= s.sizes.spareBacklogBytes:
			return err
		case isRefused, space.Free < min(headroom, size):
			// A backlog that is smaller than the free space is not what fills the disk.
			why = "The disk is nearly full"
		default:
			return err
		}
		if err := s.dropSegment(segment, why); err != nil {
			return err
		}
		size, space.Free, isRefused = size-segment.Size, space.Free+segment.Size, false
	}
	return err
}

func (s *Store) dropSegment(segment wal.Segment, why string) error {
	lagging := s.holds.needing(segment)
	dropped := s.countUnread(segment, lagging)
	if err := s.removeSegment(segment); err != nil {
		return err
	}
	for name, samples := range dropped {
		s.holds.update(name, func(h *hold) { h.dropped += samples })
		s.metrics.logDropped.WithLabelValues(name).Add(float64(samples))
		s.logger.Error(why+", so the oldest samples of the log are dropped before a follower has delivered them",
			"follower", name, "samples", samples, "file", segment.Path)
	}
	return nil
}

// countUnread counts the samples of a segment after each of some positions, where there are any. It
// reads the segment only for a position within it, or if the summary is out of date.
func (s *Store) countUnread(segment wal.Segment, positions map[string]metric.Position) map[string]int64 {
	unread, within := map[string]int64{}, map[string]metric.Position{}
	for name, at := range positions {
		switch {
		case at.Segment > segment.Number:
		case at.Compare(metric.Position{Segment: segment.Number}) <= 0 && segment.Summary.Size >= segment.Size:
			unread[name] = segment.Summary.Samples
		default:
			within[name] = at
		}
	}
	if len(within) == 0 {
		return unread
	}
	_, err := wal.Read(s.fs, segment, false, func(payload []byte, end int64) error {
		var samples int64
		err := record.Read(payload, func(e *record.Entry) {
			if e.Op == record.Newest || e.Op == record.Late {
				samples++
			}
		})
		for name, at := range within {
			if at.Compare(metric.Position{Segment: segment.Number, Offset: end}) < 0 {
				unread[name] += samples
			}
		}
		return err
	})
	if err != nil {
		s.logger.Warn("Not all of the dropped samples could be counted", "file", segment.Path, "err", err)
	}
	return unread
}

// removeSegment also takes the file from the followers that have it open, or its space would stay in use
// for as long as their destination is down.
func (s *Store) removeSegment(segment wal.Segment) error {
	if err := wal.Remove(s.fs, segment); err != nil {
		return err
	}
	for _, f := range s.holds.openFollowers() {
		f.release(segment.Number)
	}
	return nil
}

// watchUnflushed brings the next flush forward if a segment was removed or cut under the running store.
// Until then, its samples are only in memory. It needs trimMu.
func (s *Store) watchUnflushed(segments []wal.Segment) {
	for _, segment := range segments {
		if segment.Number < max(s.watchedFrom, s.flushedUntil.Load()) || segment.Size >= segment.Summary.Size {
			continue
		}
		s.watchedFrom = segment.Number + 1
		s.metrics.logDamage.Inc()
		s.logger.Error("A segment of the log was removed or cut while in use, so the head is flushed now", "file", segment.Path)
		s.mu.Lock()
		s.pressure.logLost = true
		s.mu.Unlock()
	}
}
