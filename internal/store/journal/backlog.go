package journal

import (
	"errors"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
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
func (j *Journal) backlog(segments []wal.Segment) (rest []wal.Segment, err error) {
	flushedUntil, m := j.catalog.FlushedUntil(), j.catalog.Manifest()
	for _, segment := range segments {
		awaitsKeeping := slices.ContainsFunc(m.Damaged, func(d catalog.DamagedEntry) bool { return d.NotKept && d.Name == segment.Name })
		switch {
		case segment.Number >= flushedUntil:
		case len(j.bookmarks.needing(segment)) > 0:
			rest = append(rest, segment)
		case !awaitsKeeping:
			err = errors.Join(err, j.removeSegment(segment))
		}
	}
	return rest, err
}

// RemoveFlushed is the part of Trim that reads no records, and so can follow each flush.
func (j *Journal) RemoveFlushed() {
	segments, err := wal.Survey(j.catalog.FS, j.catalog.Path(catalog.LogDir), 0)
	if err == nil {
		_, err = j.backlog(segments)
	}
	if err != nil {
		j.logger.Warn("Log that is no longer needed could not be removed yet", "err", err)
	}
}

// Trim removes the segments that are no longer needed, and gives up the oldest of the backlog while
// that is over its limit or the disk is short of space. It holds no lock that a flush waits for.
func (j *Journal) Trim() error {
	j.trimMu.Lock()
	defer j.trimMu.Unlock()
	if j.isClosed {
		return catalog.ErrClosed
	}
	segments, err := wal.Survey(j.catalog.FS, j.catalog.Path(catalog.LogDir), 0)
	if err != nil {
		return err
	}
	j.watchUnflushed(segments)
	backlog, err := j.backlog(segments)
	if len(backlog) == 0 {
		return err
	}
	var size int64
	for _, segment := range backlog {
		size += segment.Size
	}
	limit := j.limits.Get().MaxLogBytes
	space, _ := j.catalog.FS.Space(j.catalog.Dir) // zeros if it is unknown, which leave no headroom to keep
	headroom := min(space.Capacity/headroomShare, headroomFlushes*j.limits.LogBytes(j.seriesCount()))
	// A quota, or a lack of inodes, does not show in the free space.
	isRefused := disk.IsFull(j.log.State().Err)
	for _, segment := range backlog {
		var why string
		switch {
		case limit > 0 && size > limit:
			why = "The log has reached its limit"
		case size <= j.limits.Sizes.SpareBacklogBytes:
			return err
		case isRefused, space.Free < min(headroom, size):
			// A backlog that is smaller than the free space is not what fills the disk.
			why = "The disk is nearly full"
		default:
			return err
		}
		if err := j.dropSegment(segment, why); err != nil {
			return err
		}
		size, space.Free, isRefused = size-segment.Size, space.Free+segment.Size, false
	}
	return err
}

func (j *Journal) dropSegment(segment wal.Segment, why string) error {
	lagging := j.bookmarks.needing(segment)
	dropped := j.countUnread(segment, lagging)
	if err := j.removeSegment(segment); err != nil {
		return err
	}
	for name, samples := range dropped {
		j.bookmarks.update(name, func(mark *bookmark) { mark.dropped += samples })
		j.dropped.WithLabelValues(name).Add(float64(samples))
		j.logger.Error(why+", so the oldest samples of the log are dropped before a follower has delivered them",
			"follower", name, "samples", samples, "file", segment.Path)
	}
	return nil
}

// countUnread counts the samples of a segment after each of some positions, where there are any. It
// reads the segment only for a position within it, or if the summary is out of date.
func (j *Journal) countUnread(segment wal.Segment, positions map[string]metric.Position) map[string]int64 {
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
	_, err := wal.Read(j.catalog.FS, segment, false, func(payload []byte, end int64) error {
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
		j.logger.Warn("Not all of the dropped samples could be counted", "file", segment.Path, "err", err)
	}
	return unread
}

// removeSegment also takes the file from the followers that have it open, or its space would stay in use
// for as long as their destination is down.
func (j *Journal) removeSegment(segment wal.Segment) error {
	if err := wal.Remove(j.catalog.FS, segment); err != nil {
		return err
	}
	for _, f := range j.bookmarks.openFollowers() {
		f.release(segment.Number)
	}
	return nil
}

// watchUnflushed brings the next flush forward if a segment was removed or cut under the running store.
// Until then, its samples are only in memory. It needs trimMu.
func (j *Journal) watchUnflushed(segments []wal.Segment) {
	for _, segment := range segments {
		if segment.Number < max(j.watchedFrom, j.catalog.FlushedUntil()) || segment.Size >= segment.Summary.Size {
			continue
		}
		j.watchedFrom = segment.Number + 1
		j.damage.Inc()
		j.logger.Error("A segment of the log was removed or cut while in use, so the head is flushed now", "file", segment.Path)
		j.mu.Lock()
		j.unflushed.IsLost = true
		j.mu.Unlock()
	}
}
