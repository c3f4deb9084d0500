// Package journal is the store's log in use: writers add records to it, a flush cuts it, and followers read
// it from positions that outlive restarts. It keeps flushed segments for as long as a follower needs them.
package journal

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// Options is what a journal works with.
type Options struct {
	Catalog *catalog.Catalog
	Limits  *limits.Current
	// SeriesCount returns the number of series in memory, by which the log is sized.
	SeriesCount func() int64
	Logger      *slog.Logger
	// Damage counts damaged stretches and files, and Dropped the samples that each follower has lost.
	Damage  prometheus.Counter
	Dropped *prometheus.CounterVec
}

// Journal is safe for concurrent use.
type Journal struct {
	catalog     *catalog.Catalog
	limits      *limits.Current
	seriesCount func() int64
	logger      *slog.Logger
	damage      prometheus.Counter
	dropped     *prometheus.CounterVec

	log       *wal.Log
	bookmarks bookmarks

	// gate keeps segment, which takes new records, from changing while any record is being made.
	gate    gate
	segment uint32

	// mu protects unflushed.
	mu        sync.Mutex
	unflushed Unflushed

	// trimMu is held while backlog is given up. It protects isClosed, and watchedFrom: the first segment
	// whose loss would be news.
	trimMu      sync.Mutex
	isClosed    bool
	watchedFrom uint32
}

// Unflushed describes the log since it was last cut.
type Unflushed struct {
	// Since is when its first record was written, or zero if it has none.
	Since time.Time
	// Bytes is the size of its records. Of that, FirstDefinitions is what defines each series once in each
	// segment, which another cut would only write again.
	Bytes, FirstDefinitions int64
	// IsLost is set when part of it has gone from the disk.
	IsLost bool
}

// Open goes on with a log that has been replayed. Its next segment has at least the given number. The tail
// is written again before anything else.
func Open(o Options, segment uint32, tail wal.Tail, unflushed Unflushed) (*Journal, error) {
	j := &Journal{
		catalog: o.Catalog, limits: o.Limits, seriesCount: o.SeriesCount, logger: o.Logger, damage: o.Damage, dropped: o.Dropped,
		segment: segment, unflushed: unflushed,
	}
	j.gate.init()
	if err := j.readBookmarks(); err != nil {
		return nil, err
	}
	j.catalog.RecordFollowers(j.bookmarks.record)
	j.log = wal.New(j.catalog.FS, j.catalog.Path(catalog.LogDir), j.segment)
	j.log.Inherit(tail)
	j.watchedFrom = j.segment
	return j, nil
}

// Close syncs the log. Nothing is written or removed afterwards.
func (j *Journal) Close() error {
	j.trimMu.Lock()
	j.isClosed = true
	j.trimMu.Unlock()
	return j.log.Close()
}

// Enter begins a record, and returns the segment that it will go to. The log is not cut until Leave.
func (j *Journal) Enter() (segment uint32) {
	j.gate.enter()
	return j.segment
}

// Append adds the record that Enter began.
func (j *Journal) Append(r wal.Record, firstDefinitions int, now time.Time) {
	j.log.Append(r)
	j.mu.Lock()
	defer j.mu.Unlock()
	u := &j.unflushed
	u.Bytes += int64(len(r.Payload))
	u.FirstDefinitions += int64(firstDefinitions)
	if u.Since.IsZero() {
		u.Since = now
	}
}

// Leave ends what Enter began.
func (j *Journal) Leave() { j.gate.leave() }

// IsWaiting reports whether a cut is waiting for the writers to leave.
func (j *Journal) IsWaiting() bool { return j.gate.isClosed.Load() }

// Cut begins a new segment, unless nothing has been logged since the last cut and force is not set. It then
// calls freeze with that segment's number and the size of the log before it, while no record is being made.
func (j *Journal) Cut(force bool, freeze func(nextSegment uint32, logBytes int64)) {
	j.gate.alone(func() {
		j.mu.Lock()
		before := j.unflushed
		j.unflushed = Unflushed{}
		j.mu.Unlock()
		if force || !before.Since.IsZero() {
			j.rotate()
			freeze(j.segment, before.Bytes)
		}
	})
}

// rotate needs the gate alone.
func (j *Journal) rotate() { j.segment = j.log.Rotate() }

// Unflushed describes the log since it was last cut.
func (j *Journal) Unflushed() Unflushed {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.unflushed
}

// State returns how far the log has come.
func (j *Journal) State() wal.State { return j.log.State() }

// Sync returns once all that was appended before the call is on disk.
func (j *Journal) Sync() error {
	j.writeNewPositions()
	return Unavailable(j.log.Sync())
}

// Unavailable turns a failure to write the log into an error that senders retry.
func Unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: writing the log: %w", metric.ErrUnavailable, err)
}

// HasFollowers reports whether the log is kept for any follower, open or not.
func (j *Journal) HasFollowers() bool { return j.bookmarks.any() }

// Bytes is the size of the log on disk from a segment on, summaries included.
func (j *Journal) Bytes(first uint32) (total int64) {
	fs, dir := j.catalog.FS, j.catalog.Path(catalog.LogDir)
	segments, _ := wal.Segments(fs, dir)
	summaries, _ := wal.SummaryBytes(fs, dir)
	for _, segment := range segments {
		if segment.Number >= first {
			total += segment.Size + summaries[segment.Number]
		}
	}
	return total
}

// FlushBytes is the size of the log at which a generation is flushed.
func (j *Journal) FlushBytes() int64 { return j.limits.FlushLogBytes(j.seriesCount(), j.Bytes(0)) }
