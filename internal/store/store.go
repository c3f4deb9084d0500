package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// Options says where and how to open a store. Only Dir is required.
type Options struct {
	Dir    string
	Limits Limits
	// NoLock leaves the folder open to other processes.
	NoLock bool
	// ReadOnly changes nothing in the folder, and takes no lock.
	ReadOnly bool
	// Agent writes no blocks. It keeps the log, and the recent generations of the head to settle
	// starts and tell retries against.
	Agent bool
	// Manual starts no background work: the caller calls Sync, Flush and Compact.
	Manual bool

	Logger     *slog.Logger
	Registerer prometheus.Registerer
	Now        func() time.Time
	FS         disk.FS

	// sizes replaces defaultSizes in tests.
	sizes *sizes
}

// DefaultRetention is what a server keeps when no retention of any kind is set.
const DefaultRetention = 15 * 24 * time.Hour

// Limits are the settings that can change while the store runs. Zero is no limit.
type Limits struct {
	RetentionTime  time.Duration
	RetentionBytes int64
	// RetentionPercent is a share of the volume, and takes the place of RetentionBytes.
	RetentionPercent float64
	MaxSeries        int
	// MaxLogBytes is how much of the log is kept only for followers that lag.
	MaxLogBytes int64
	Overlap     starts.OverlapPolicy
}

// Store is an open data folder. It is safe for concurrent use.
type Store struct {
	dir      string
	fs       disk.FS
	readOnly bool
	agent    bool
	sizes    *sizes
	logger   *slog.Logger
	now      func() time.Time
	metrics  *metrics
	lock     io.Closer
	log      *wal.Log

	// compactMu is held by all that rewrites or removes blocks, and flushMu by all that flushes.
	compactMu, flushMu sync.Mutex
	// agentFirstSegment is the oldest segment that an agent needs after a restart. flushMu guards it.
	agentFirstSegment uint32

	// trimMu is held by all that gives up backlog, and guards watchedFrom: the first segment whose loss
	// would be news.
	trimMu      sync.Mutex
	watchedFrom uint32
	// flushedUntil is the first segment that a restart, even one after a repair, may need to replay.
	flushedUntil atomic.Uint32

	// commitMu guards the manifest and the files that it names.
	commitMu sync.Mutex
	files    blockFiles

	// mu guards the rest. Writers hold it alone.
	mu       sync.RWMutex
	limits   Limits
	manifest *manifest
	layers   []*layer
	head     *head.Head
	strays   []stray
	// frozen is in order of age. Changing it also needs flushMu.
	frozen   []*frozenGeneration
	segment  uint32
	batch    uint32
	writer   writer
	pressure pressure
	problems problems
	closed   bool
	// replayed bounds the samples that were replayed, and replayedUntil is the segment after them.
	replayed      period
	replayedUntil uint32
	// transient picks the series whose samples stay out of the blocks.
	transient func(labels.Labels) bool

	readers readers
	holds   holds

	stop       context.CancelFunc
	background sync.WaitGroup
}

var (
	errClosed   = fmt.Errorf("%w: the store is closed", metric.ErrUnavailable)
	errReadOnly = errors.New("the store is open for reading only")
)

// Open opens a data folder, or makes one, and replays what a crash left in its log.
func Open(o Options) (*Store, error) {
	s := newStore(o)
	if err := s.open(o); err != nil {
		s.release()
		return nil, fmt.Errorf("opening the data folder %s: %w", o.Dir, err)
	}
	s.metrics.register(o.Registerer, s)
	if !o.Manual && !o.ReadOnly {
		s.startBackground()
	}
	return s, nil
}

func newStore(o Options) *Store {
	s := &Store{
		dir: o.Dir, fs: o.FS, readOnly: o.ReadOnly, agent: o.Agent, logger: o.Logger, now: o.Now, limits: o.Limits,
		sizes: cmp.Or(o.sizes, &defaultSizes), metrics: newMetrics(), head: head.New(), stop: func() {},
	}
	if s.fs == nil {
		s.fs = disk.OS{}
	}
	if s.logger == nil {
		s.logger = slog.New(slog.DiscardHandler)
	}
	if s.now == nil {
		s.now = time.Now
	}
	s.writer.store = s
	return s
}

func (s *Store) open(o Options) (err error) {
	if err := checkFolder(s.fs, s.dir); err != nil {
		return err
	}
	if !o.ReadOnly {
		if s.lock, err = prepareFolder(s.fs, s.dir, !o.NoLock); err != nil {
			return err
		}
	}
	if s.manifest, err = readManifest(s.fs, s.dir); err != nil {
		return err
	}
	if err := s.openBlocks(); err != nil {
		return err
	}
	if err := s.checkStrays(); err != nil {
		return err
	}
	tail, err := s.replay()
	if err != nil {
		return err
	}
	if err := s.readHolds(); err != nil {
		return err
	}
	s.log, s.watchedFrom = wal.New(s.fs, s.path(logDir), s.segment), s.segment
	if o.ReadOnly {
		return nil
	}
	s.log.Inherit(tail)
	if err := s.upgrade(); err != nil {
		return err
	}
	// A full disk must not keep the store from opening, and background work tries all this again.
	s.files.unswept = true
	s.finishSweep()
	if err := errors.Join(s.reviewDamage(context.Background()), s.trimLog()); err != nil {
		s.logger.Error("The data folder could not be tidied yet", "err", err)
	}
	return nil
}

func (s *Store) path(names ...string) string { return filepath.Join(s.dir, filepath.Join(names...)) }

// SetLimits replaces the limits.
func (s *Store) SetLimits(limits Limits) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limits = limits
}

// Sync returns once all that was appended before the call is on disk.
func (s *Store) Sync() error {
	s.writeNewPositions()
	if err := s.log.Sync(); err != nil {
		return fmt.Errorf("%w: writing the log: %w", metric.ErrUnavailable, err)
	}
	return nil
}

// Close flushes the head, so that the next Open has nothing to replay. If that fails, the log still
// holds everything. Queries that are open stay valid until they are closed.
func (s *Store) Close() error {
	s.mu.Lock()
	wasClosed := s.closed
	s.closed = true
	s.mu.Unlock()
	if wasClosed {
		return nil
	}
	s.stop()
	s.background.Wait()
	s.compactMu.Lock()
	defer s.compactMu.Unlock()
	s.flushMu.Lock()
	defer s.flushMu.Unlock()
	defer s.release()
	if s.readOnly {
		return nil
	}

	if s.agent {
		return errors.Join(s.Sync(), s.log.Close())
	}
	// The log comes first, because a process that is stopping may be killed before its flush is done.
	_ = s.Sync()
	flushErr := s.flush()
	logErr := s.log.Close()
	if flushErr != nil && logErr == nil {
		s.logger.Warn("The head could not be flushed, so the next start will replay the log", "err", flushErr)
	} else if flushErr != nil {
		return fmt.Errorf("the newest samples could not be saved: %w", errors.Join(logErr, flushErr))
	}
	return nil
}

func (s *Store) release() {
	s.commitMu.Lock()
	defer s.commitMu.Unlock()
	s.files.released = true
	s.mu.Lock()
	defer s.mu.Unlock()
	releaseLayers(s.layers)
	s.layers = nil
	if s.lock != nil {
		_ = s.lock.Close()
	}
}

// writable reports why the folder cannot be changed.
func (s *Store) writable() error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.writableLocked()
}

func (s *Store) writableLocked() error {
	switch {
	case s.closed:
		return errClosed
	case s.readOnly:
		return errReadOnly
	default:
		return nil
	}
}
