package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/store/admit"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/compact"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/journal"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/replay"
)

// Options says where and how to open a store. Only Dir is required.
type Options struct {
	Dir    string
	Limits Limits
	// Memory is the budget that the store keeps within. Without one it has no limit.
	Memory *budget.Budget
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

	// sizes replaces limits.DefaultSizes in tests.
	sizes *limits.Sizes
}

// Limits are the settings that can change while the store runs.
type Limits = limits.Limits

// DefaultRetention is what a server keeps when no retention of any kind is set.
const DefaultRetention = 15 * 24 * time.Hour

// Store is an open data folder. It is safe for concurrent use.
type Store struct {
	*reader.Reader

	catalog  *catalog.Catalog
	head     *head.Head
	journal  *journal.Journal
	admitter *admit.Admitter
	flusher  *compact.Flusher
	merger   *compact.Merger

	limits  *limits.Current
	logger  *slog.Logger
	metrics *metrics
	// lock keeps other processes out of the folder. It may be nil.
	lock     io.Closer
	isClosed atomic.Bool

	stop       context.CancelFunc
	background sync.WaitGroup
}

var (
	_ storage.Storage           = (*Store)(nil)
	_ storage.ExemplarQueryable = (*Store)(nil)
)

var errReadOnly = errors.New("the store is open for reading only")

// Open opens a data folder, or makes one, and replays what a crash left in its log.
func Open(o Options) (*Store, error) {
	if o.FS == nil {
		o.FS = disk.OS{}
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	s := &Store{logger: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), metrics: newMetrics(), stop: func() {}}
	s.limits = limits.New(o.FS, o.Dir, cmp.Or(o.sizes, &limits.DefaultSizes), o.Memory, s.logger)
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

func (s *Store) open(o Options) (err error) {
	if err := catalog.CheckFolder(o.FS, o.Dir); err != nil {
		return err
	}
	if !o.ReadOnly {
		s.lock, err = catalog.PrepareFolder(o.FS, o.Dir, !o.NoLock)
		if err != nil {
			return err
		}
	}
	s.catalog, err = catalog.Open(catalog.Options{
		Folder: catalog.Folder{FS: o.FS, Dir: o.Dir}, ReadOnly: o.ReadOnly, ReserveBytes: s.limits.Sizes.ReserveBytes, Logger: s.logger,
	})
	if err != nil {
		return err
	}
	replayed, err := replay.Run(replay.Options{
		Catalog: s.catalog, Limits: s.limits, IsAgent: o.Agent, Logger: s.logger, Now: o.Now, Damage: s.metrics.logDamage,
	})
	if err != nil {
		return err
	}
	if err := s.join(o, replayed); err != nil {
		return err
	}
	s.SetLimits(o.Limits)
	if o.ReadOnly {
		return nil
	}
	if err := s.catalog.Upgrade(); err != nil {
		return err
	}
	// A full disk must not keep the store from opening, and background work tries all this again.
	s.catalog.FinishSweep()
	if err := errors.Join(s.merger.ReviewDamage(context.Background()), s.journal.Trim()); err != nil {
		s.logger.Error("The data folder could not be tidied yet", "err", err)
	}
	return nil
}

// join makes the parts that work on the catalog and a replayed head.
func (s *Store) join(o Options, replayed replay.Result) (err error) {
	s.head = replayed.Head
	s.journal, err = journal.Open(journal.Options{
		Catalog: s.catalog, Limits: s.limits, SeriesCount: func() int64 { return int64(s.head.Len()) },
		Logger: s.logger, Damage: s.metrics.logDamage, Dropped: s.metrics.logDropped,
	}, replayed.NextSegment, replayed.Tail, replayed.Unflushed)
	if err != nil {
		return err
	}
	s.Reader = reader.New(s.catalog, s.head)
	s.admitter = admit.New(admit.Options{
		Head: s.head, Journal: s.journal, Catalog: s.catalog, Limits: s.limits,
		Logger: s.logger, Now: o.Now, ExemplarsDropped: s.metrics.exemplarsDropped,
	})
	parts := compact.Parts{Catalog: s.catalog, Head: s.head, Journal: s.journal, Limits: s.limits, Logger: s.logger, Now: o.Now}
	s.flusher = &compact.Flusher{Parts: parts, IsAgent: o.Agent, Metrics: s.metrics.flushes, WasFull: s.admitter.TakeWasFull}
	s.merger = &compact.Merger{
		Parts: parts, Metrics: s.metrics.merges, Expired: s.metrics.expiredBlocks,
		Replayed: s.head.Period(), ReplayedUntil: replayed.NextSegment,
	}
	return nil
}

// Close flushes the head, so that the next Open has nothing to replay. If that fails, the log still
// holds everything. Queries that are open stay valid until they are closed.
func (s *Store) Close() error {
	if s.isClosed.Swap(true) {
		return nil
	}
	s.Reader.Close()
	s.admitter.Close()
	s.stop()
	s.background.Wait()
	s.merger.Close()
	s.flusher.Close()
	defer s.release()
	if s.catalog.ReadOnly {
		return nil
	}

	if s.flusher.IsAgent {
		return errors.Join(s.Sync(), s.journal.Close())
	}
	// The log comes first, because a process that is stopping may be killed before its flush is done.
	_ = s.Sync()
	flushErr := s.flusher.FlushLocked()
	logErr := s.journal.Close()
	if flushErr != nil && logErr == nil {
		s.logger.Warn("The head could not be flushed, so the next start will replay the log", "err", flushErr)
	} else if flushErr != nil {
		return fmt.Errorf("the newest samples could not be saved: %w", errors.Join(logErr, flushErr))
	}
	return nil
}

func (s *Store) release() {
	if s.catalog != nil {
		s.catalog.Close()
	}
	if s.lock != nil {
		_ = s.lock.Close()
	}
}

// change runs a task that changes the folder, unless that cannot be done.
func (s *Store) change(task func() error) error {
	switch {
	case s.isClosed.Load():
		return catalog.ErrClosed
	case s.catalog.ReadOnly:
		return errReadOnly
	default:
		return task()
	}
}
