package export

import (
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The reasons in Status.Dropped.
const (
	droppedRefused  = "refused"
	droppedTooOld   = "too_old"
	droppedLogLimit = "log_limit"
)

const (
	// repeatAfter is how often one kind of trouble is logged.
	repeatAfter = time.Minute
	// maxErrorBytes is how much is shown of an error, which may quote a whole page.
	maxErrorBytes = 512
)

// account keeps the status of a destination, across changes of its settings, and logs its troubles.
type account struct {
	logger *slog.Logger

	mu     sync.Mutex
	counts Status
	// failures is the number of lanes that are retrying.
	failures int
	// oldest is when the oldest undelivered record was logged, or zero.
	oldest   time.Time
	mark     metric.Follower
	position metric.Position
	logged   map[string]time.Time
}

func newAccount(logger *slog.Logger) *account {
	return &account{logger: logger, logged: map[string]time.Time{}, counts: Status{
		Dropped: map[string]int64{droppedRefused: 0, droppedTooOld: 0, droppedLogLimit: 0},
		Skipped: map[string]int64{},
	}}
}

func (a *account) status() Status {
	a.mu.Lock()
	s, mark, position := a.counts, a.mark, a.position
	s.Dropped, s.Skipped, s.Failing = maps.Clone(s.Dropped), maps.Clone(s.Skipped), a.failures > 0
	if !a.oldest.IsZero() {
		s.LagSeconds = max(0, time.Since(a.oldest).Seconds())
	}
	a.mu.Unlock()
	if mark != nil {
		s.LagBytes, s.Dropped[droppedLogLimit] = mark.Behind(position), mark.Dropped()
	}
	return s
}

func (a *account) update(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
}

func (a *account) stands(p *progress) { a.update(func() { a.mark, a.position = p.mark, p.delivered }) }

func (a *account) undelivered(since time.Time) { a.update(func() { a.oldest = since }) }

func (a *account) isFailing() (failing bool) {
	a.update(func() { failing = a.failures > 0 })
	return failing
}

func (a *account) beginFailing(cause error) (end func()) {
	a.report(stalled, cause)
	a.update(func() { a.failures++ })
	return func() { a.update(func() { a.failures-- }) }
}

const stalled = "Sending to a destination has failed, and will be tried again"

func (a *account) attempted(r Reply) {
	a.update(func() {
		a.counts.SentBytes += int64(r.Bytes)
		a.counts.Dropped[droppedTooOld] += int64(r.Expired)
	})
}

func (a *account) retrying(points int, cause error) {
	a.update(func() { a.counts.Retried += int64(points) })
	a.report(stalled, cause)
}

func (a *account) delivered(points int, r Reply) {
	rejected := min(max(r.Rejected, 0), points)
	a.update(func() {
		a.counts.Sent += int64(points - rejected)
		a.counts.Dropped[droppedRefused] += int64(rejected)
		if r.Bytes > 0 || r.Expired == 0 {
			a.counts.LastSuccess = time.Now()
		}
	})
	a.report("A destination has not accepted all of a request", r.Err)
}

func (a *account) refused(points int, cause error) {
	a.update(func() { a.counts.Dropped[droppedRefused] += int64(points) })
	if points == 0 {
		a.report("A destination has not taken a request without samples", cause)
		return
	}
	a.report("A destination has refused a request for good, and its points are dropped", cause)
}

func (a *account) skip(byReason map[string]int) {
	a.update(func() {
		for reason, n := range byReason {
			a.counts.Skipped[reason] += int64(n)
		}
	})
}

// report does nothing for a nil error.
func (a *account) report(message string, err error) {
	if err == nil {
		return
	}
	text, due := err.Error(), false
	text = strings.ToValidUTF8(text[:min(len(text), maxErrorBytes)], "")
	a.update(func() {
		a.counts.LastError, a.counts.LastErrorTime = text, time.Now()
		due = time.Since(a.logged[message]) >= repeatAfter
		if due {
			a.logged[message] = time.Now()
		}
	})
	if due {
		a.logger.Warn(message, "err", text)
	}
}
