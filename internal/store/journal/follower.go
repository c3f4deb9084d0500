package journal

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

type follower struct {
	journal  *Journal
	name     string
	bookmark *bookmark
	saved    metric.Position
	state    []byte
	damage   error

	// at is the position after the last record that it returned.
	at      metric.Position
	decoder record.Decoder

	// mu guards reader and segment, so that the store can close a segment that it removes.
	mu sync.Mutex
	// reader is nil between segments.
	reader  *wal.Reader
	segment uint32
}

// Follow opens the follower of a name, which is new if the store has no saved position of it. It works on
// a full disk too: a new position is saved as soon as there is room.
func (j *Journal) Follow(name string) (metric.Follower, error) {
	if !followerName.MatchString(name) {
		return nil, fmt.Errorf("%q cannot be the name of a follower", name)
	}
	f := &follower{journal: j, name: name}
	if err := j.openBookmark(f); err != nil {
		return nil, err
	}
	if err := f.load(); err != nil {
		f.Close()
		return nil, fmt.Errorf("opening the follower %s: %w", name, err)
	}
	j.writeNewPositions()
	f.at = f.saved
	return f, nil
}

// openBookmark gives a new follower a segment of its own to begin with, which defines all that it needs.
func (j *Journal) openBookmark(f *follower) error {
	if j.bookmarks.attach(f) {
		return nil
	}
	j.gate.alone(func() {
		if j.log.State().SegmentBytes > 0 {
			j.rotate()
		}
		j.bookmarks.add(f.name, metric.Position{Segment: j.segment})
	})
	if !j.bookmarks.attach(f) {
		return fmt.Errorf("the follower %s is already open", f.name)
	}
	return nil
}

// load reads what was saved. If the file has been damaged since the store was opened, the position is
// still known.
func (f *follower) load() error {
	f.bookmark.writing.Lock()
	defer f.bookmark.writing.Unlock()
	var unwritten bool
	f.journal.bookmarks.update(f.name, func(mark *bookmark) { f.saved, f.damage, unwritten = mark.at, mark.damage, mark.unwritten })
	if unwritten || f.damage != nil {
		return nil
	}
	saved, err := ReadPosition(f.journal.catalog.FS, f.journal.followerPath(f.name), catalog.PositionEntry(f.saved))
	switch {
	case err != nil:
		return err
	case saved.Damage != nil:
		f.damage = saved.Damage
		f.journal.reportDamagedPosition(f.name, saved)
	default:
		f.saved, f.state = saved.at, saved.state
	}
	return nil
}

func (f *follower) Saved() (metric.Position, []byte) { return f.saved, f.state }

func (f *follower) Damage() error { return f.damage }

func (f *follower) MoveTo(at metric.Position) {
	f.closeSegment()
	f.at = at
}

func (f *follower) Save(at metric.Position, state []byte) error {
	f.bookmark.writing.Lock()
	defer f.bookmark.writing.Unlock()
	if err := f.journal.writePosition(f.name, f.bookmark, at, state); err != nil {
		return fmt.Errorf("%w: saving the position of %s: %w", metric.ErrUnavailable, f.name, err)
	}
	f.journal.bookmarks.update(f.name, func(mark *bookmark) { mark.damage = nil })
	return nil
}

func (f *follower) Behind(at metric.Position) (bytes int64) {
	segments, _ := wal.Segments(f.journal.catalog.FS, f.journal.catalog.Path(catalog.LogDir))
	for _, segment := range segments {
		if segment.Number > at.Segment {
			bytes += segment.Size
		} else if segment.Number == at.Segment {
			bytes += max(0, segment.Size-at.Offset)
		}
	}
	return bytes
}

func (f *follower) Dropped() (samples int64) {
	f.journal.bookmarks.update(f.name, func(mark *bookmark) { samples = mark.dropped })
	return samples
}

func (f *follower) Close() {
	f.closeSegment()
	f.journal.bookmarks.update(f.name, func(mark *bookmark) { mark.open = nil })
}

func (f *follower) closeSegment() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closeReader()
	f.decoder = record.Decoder{}
}

// release closes a segment if the follower has it open. The record that Next last returned stays valid.
func (f *follower) release(segment uint32) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.segment == segment {
		f.closeReader()
	}
}

// closeReader needs the lock.
func (f *follower) closeReader() {
	if f.reader != nil {
		f.reader.Close()
	}
	f.reader = nil
}

func (f *follower) Next(ctx context.Context) (*metric.Record, error) {
	for {
		end, grown := f.journal.log.End()
		if f.at.Compare(end) >= 0 {
			select {
			case <-grown:
				continue
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		if r, err := f.step(end); r != nil || err != nil {
			return r, err
		}
	}
}

// step reads a record before the end of the synced log, or moves nearer to one.
func (f *follower) step(end metric.Position) (*metric.Record, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.reader == nil {
		return nil, f.openSegment(end)
	}
	if f.segment == end.Segment {
		f.reader.Extend(end.Offset)
	}
	damaged := len(f.reader.Damaged)
	payload, err := f.reader.Next()
	for _, span := range f.reader.Damaged[damaged:] {
		f.reportDamage(f.segment, span)
	}
	if err != nil {
		return nil, err
	}
	if payload == nil {
		return nil, f.leaveSegment(end)
	}
	// Records before the position are read too, for the series that they define.
	r, err := f.decoder.Decode(payload)
	at := metric.Position{Segment: f.segment, Offset: f.reader.End}
	if at.Compare(f.at) <= 0 {
		return nil, nil
	}
	if f.at = at; err != nil {
		return nil, fmt.Errorf("the record before byte %d of log segment %d: %w", at.Offset, at.Segment, err)
	}
	r.End = at
	return r, nil
}

// reportDamage ignores what the follower had already read.
func (f *follower) reportDamage(segment uint32, span wal.Span) {
	if f.at.Compare(metric.Position{Segment: segment, Offset: span.To}) >= 0 {
		return
	}
	f.journal.damage.Inc()
	f.journal.logger.Error("A follower passed over log that is damaged or missing, and will never get its samples",
		"follower", f.name, "segment", segment, "from_byte", span.From, "to_byte", span.To)
}

// segmentFrom returns the first segment from a number on, with its size as far as it is synced.
func (f *follower) segmentFrom(number uint32, end metric.Position) (segment wal.Segment, ok bool, err error) {
	segments, err := wal.Survey(f.journal.catalog.FS, f.journal.catalog.Path(catalog.LogDir), number)
	if len(segments) == 0 || segments[0].Number > end.Segment {
		return segment, false, err
	}
	segment = segments[0]
	if segment.Number == end.Segment {
		segment.Size = end.Offset
	}
	return segment, true, err
}

func (f *follower) openSegment(end metric.Position) error {
	segment, ok, err := f.segmentFrom(f.at.Segment, end)
	switch {
	case err != nil:
		return err
	case !ok:
		f.at = end
		return nil
	case segment.Missing:
		f.reportDamage(segment.Number, wal.Span{To: segment.Summary.Size})
		f.at = slices.MinFunc([]metric.Position{{Segment: segment.Number + 1}, end}, metric.Position.Compare)
		return nil
	}
	f.reader, err = wal.Open(f.journal.catalog.FS, segment)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	f.segment, f.decoder = segment.Number, record.Decoder{}
	return err
}

// leaveSegment is called when the reader is at the end of what it knows of.
func (f *follower) leaveSegment(end metric.Position) error {
	if f.segment == end.Segment {
		f.at = end
		return nil
	}
	segment, ok, err := f.segmentFrom(f.segment, end)
	if err != nil {
		return err
	}
	isSame := ok && segment.Number == f.segment
	if segment.Missing {
		// The reader still has the file open.
		segment.Size = segment.Summary.Size
	}
	if isSame && segment.Size > f.reader.End {
		f.reader.Extend(segment.Size)
		return nil
	}
	if isSame && segment.Summary.Size > f.reader.End {
		f.reportDamage(f.segment, wal.Span{From: f.reader.End, To: segment.Summary.Size})
	}
	f.closeReader()
	f.at = metric.Position{Segment: f.segment + 1}
	return nil
}
