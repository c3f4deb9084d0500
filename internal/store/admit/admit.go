// Package admit takes batches into the store. It finds or creates their series, settles each sample against
// its series' past, and writes the result to the head and the log.
//
// Batches are written side by side. Each owns its series from its first look at them until its record is in
// the log, so the log has each series' samples in the head's order. All that is slow, such as searching
// blocks, matching selectors and encoding, holds up only other writers of those same series.
package admit

import (
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/journal"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// maxUnsynced is how much log may wait in memory before writers wait for the disk.
const maxUnsynced = 32 << 20

var errFlushesLag = fmt.Errorf("%w: samples arrive faster than they can be flushed", metric.ErrUnavailable)

// Options is what batches are written to.
type Options struct {
	Head    *head.Head
	Journal *journal.Journal
	Catalog *catalog.Catalog
	Limits  *limits.Current
	Logger  *slog.Logger
	Now     func() time.Time
	// ExemplarsDropped counts the exemplars that are not stored.
	ExemplarsDropped prometheus.Counter
}

// Admitter writes batches. It is safe for concurrent use.
type Admitter struct {
	Options
	// newestAtOpen is the latest time that the store held when it was opened, or noTime.
	newestAtOpen int64
	openedAt     time.Time

	// running is shared by the batches being written, and protects isClosed.
	running  sync.RWMutex
	isClosed bool
	// idle holds writers for reuse. A sync.Pool would drop their buffers at every other collection.
	idle chan *writer

	policies atomic.Pointer[policies]
	limiter  limiter
	problems problems
}

// New returns an admitter for a store that has been replayed.
func New(o Options) *Admitter {
	a := &Admitter{Options: o, newestAtOpen: history.Stored(o.Catalog, o.Head).MaxTime, openedAt: o.Now()}
	a.idle = make(chan *writer, 4*runtime.GOMAXPROCS(0))
	a.limiter.init(o.Head, o.Limits, o.Logger)
	return a
}

// Close waits for the batches being written, and refuses later ones.
func (a *Admitter) Close() {
	a.running.Lock()
	defer a.running.Unlock()
	a.isClosed = true
}

// Append stores a batch. Rows that cannot be stored are named in its Outcome, and the rest are visible
// to queries at once. After an error no sample was stored.
func (a *Admitter) Append(b *metric.Batch) error {
	a.running.RLock()
	defer a.running.RUnlock()
	b.Outcome = metric.Outcome{Notes: b.Outcome.Notes[:0]}
	if err := a.checkRoom(); err != nil {
		return err
	}
	w := a.takeWriter()
	err := w.write(b)
	if w.isWorthKeeping() {
		select {
		case a.idle <- w:
		default:
		}
	}
	return err
}

func (a *Admitter) takeWriter() *writer {
	select {
	case w := <-a.idle:
		return w
	default:
		return &writer{Admitter: a}
	}
}

// checkRoom reports why the log or the head can take no more.
func (a *Admitter) checkRoom() error {
	if a.isClosed {
		return catalog.ErrClosed
	}
	log := a.Journal.State()
	if log.Unsynced > maxUnsynced {
		log.Err = nil
		if err := a.Journal.Sync(); err != nil {
			return err
		}
	}
	if log.Err != nil {
		return journal.Unavailable(log.Err)
	}
	active := a.Head.Active()
	if active.IsFull() || active.Growth() > a.Limits.RefusalBytes(int64(a.Head.Len())) {
		return errFlushesLag
	}
	return nil
}
