// Package compact is the store's background work. A Flusher turns generations of the head into blocks and
// lets stopped series go. A Merger turns small blocks into large ones and applies retention.
package compact

import (
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/journal"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// Parts is what background work is done on.
type Parts struct {
	Catalog *catalog.Catalog
	Head    *head.Head
	Journal *journal.Journal
	Limits  *limits.Current
	Logger  *slog.Logger
	Now     func() time.Time
}

// Task measures one kind of background work.
type Task struct {
	Seconds  prometheus.Summary
	Failures prometheus.Counter
}

// Done counts a run that began at some time. It is meant to be deferred.
func (t Task) Done(began time.Time, err *error) {
	if *err != nil {
		t.Failures.Inc()
	} else {
		t.Seconds.Observe(time.Since(began).Seconds())
	}
}

// Lock lets one task run at a time, until it is closed.
type Lock struct {
	mu       sync.Mutex
	isClosed bool
}

// Do runs a task under the lock, or fails if that is closed.
func (l *Lock) Do(task func() error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isClosed {
		return catalog.ErrClosed
	}
	return task()
}

// Close waits for the running task, and refuses later ones.
func (l *Lock) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isClosed = true
}
