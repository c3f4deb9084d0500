package export

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// storeRetry is the wait after the store has failed.
	storeRetry = time.Second
	// longestRead ends a round of which the protocol keeps little, so that its position is saved.
	longestRead = time.Second
	// longestSilence is how long a stop waits for a destination that settles no request.
	longestSilence = 8 * time.Second
)

// atOnce is a context with which a follower does not wait.
var atOnce = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// delivery is one destination at work, with one set of settings.
type delivery struct {
	Destination
	protocol Protocol
	log      Log
	account  *account
	progress *progress

	// Once waiting ends, it stops at the end of the log. Once working ends, it stops at once.
	waiting, working       context.Context
	endWaiting, endWorking context.CancelFunc
	ended                  chan struct{}

	// ahead is a record that was read but belongs to the next round.
	ahead *metric.Record
	// caughtUp is when the log was last seen to have no more.
	caughtUp time.Time
	divider  divider
	// unansweredSince is when a request of the current round was last settled, or else when that began.
	// It is nil between rounds.
	unansweredSince atomic.Pointer[time.Time]
}

// stretch is the records of one round.
type stretch struct {
	end   metric.Position
	bytes int64
}

func (d *delivery) start() {
	d.working, d.endWorking = context.WithCancel(context.Background())
	d.waiting, d.endWaiting = context.WithCancel(d.working)
	d.ended = make(chan struct{})
	if d.progress != nil {
		d.account.stands(d.progress)
	}
	go func() {
		defer close(d.ended)
		defer d.close()
		if d.open() {
			d.run()
		}
	}()
}

func (d *delivery) close() {
	d.protocol.Close()
	if d.progress != nil {
		d.progress.close()
	}
}

// stop lets it deliver what is in the log, until the deadline. It does not wait for a destination that is
// already failing or that stops answering: the backlog is on disk, and whoever stops the server may kill
// it long before the deadline.
func (d *delivery) stop(deadline time.Duration) {
	defer d.endWorking()
	if d.account.isFailing() {
		deadline = 0
	}
	d.endWaiting()
	defer time.AfterFunc(deadline, d.endWorking).Stop()
	for {
		select {
		case <-d.ended:
			return
		case <-time.After(longestSilence / 16):
			if since := d.unansweredSince.Load(); since != nil && time.Since(*since) >= longestSilence {
				d.endWorking()
			}
		}
	}
}

func (d *delivery) status() Status {
	s := d.account.status()
	s.Name, s.Kind, s.URL = d.Name, d.Kind, publicURL(d.URL)
	return s
}

// open takes over the position from the delivery that had the old settings.
func (d *delivery) open() bool {
	for d.progress == nil {
		var err error
		d.progress, err = openProgress(d.log, d.followerNames())
		if err != nil && !d.waitAfter(d.waiting, storeRetry, err) {
			return false
		}
	}
	return true
}

func (d *delivery) run() {
	if !d.restore() {
		return
	}
	d.account.stands(d.progress)
	for d.working.Err() == nil {
		read, ok := d.gather()
		if !ok {
			d.saved(d.progress.saveState(d.protocol))
			return
		}
		if !d.deliver(d.protocol.Take()) {
			return
		}
		p := d.progress
		p.delivered, p.note.Bytes = read.end, p.note.Bytes+read.bytes
		d.saved(p.saveMark())
		if p.stateIsDue() {
			d.saved(p.saveState(d.protocol))
		}
		d.account.stands(p)
	}
}

// saved goes on after a failure: an older position only means that a restart sends more again.
func (d *delivery) saved(err error) {
	if err != nil {
		d.account.report("The position of a destination cannot be saved", err)
	}
}

// restore brings the protocol to where it stood at the delivered position.
func (d *delivery) restore() bool {
	p := d.progress
	if p.stateLost != nil {
		p.reader.MoveTo(p.delivered)
		d.startAnew(p.stateLost)
		return true
	}
	at, saved := p.reader.Saved()
	state, err := d.currentState(saved)
	if err == nil {
		err = d.protocol.Restore(state)
	}
	found := markNote{State: at}
	for at.Compare(p.delivered) < 0 {
		r := d.next(atOnce)
		if d.working.Err() != nil {
			return false
		}
		if r == nil || r.End.Compare(p.delivered) > 0 {
			d.ahead = r
			break
		}
		at, found.Bytes = r.End, found.Bytes+int64(r.Bytes)
		d.protocol.Add(r)
		d.protocol.Take()
	}
	if err == nil && found.State == p.note.State && found.Bytes != p.note.Bytes {
		err = fmt.Errorf("%d bytes of the log since it was saved are gone", p.note.Bytes-found.Bytes)
	}
	p.note = found
	if err != nil {
		d.startAnew(err)
	} else if p.mark.Damage() != nil {
		d.saved(p.saveMark())
	}
	return true
}

// startAnew gives up the protocol's state. Sums that went on from a wrong value would count events twice or never.
func (d *delivery) startAnew(cause error) {
	p := d.progress
	d.account.report("The state of a destination is lost, so its sums start anew", cause)
	_ = d.protocol.Restore(nil) // nothing cannot be malformed
	p.note = markNote{}
	d.saved(p.saveState(d.protocol))
}

// gather hands the protocol the records of a round. It is false if there will be no more.
func (d *delivery) gather() (read stretch, ok bool) {
	r := d.nextWithin(d.waiting)
	if r == nil {
		return read, false
	}
	began := time.Now()
	d.account.undelivered(d.writtenAt(r))
	lingering, cancel := context.WithTimeout(d.waiting, d.Linger)
	defer cancel()
	for r != nil {
		read.end, read.bytes = r.End, read.bytes+int64(r.Bytes)
		switch fill := d.protocol.Add(r); {
		case fill == Full || time.Since(began) > max(d.Linger, longestRead):
			return read, true
		case fill == Ready:
			r = d.nextWithin(atOnce)
		default:
			r = d.nextWithin(lingering)
		}
	}
	return read, true
}

// writtenAt estimates when a record was logged, which the log does not say. Its samples may be
// much older, but it came after the log was last seen to be empty.
func (d *delivery) writtenAt(r *metric.Record) time.Time {
	newest := int64(math.MinInt64)
	for i := range r.Entries {
		newest = max(newest, r.Entries[i].Sample.Time)
	}
	present := time.Now().UnixMilli()
	if len(r.Entries) == 0 {
		newest = present
	}
	return time.UnixMilli(min(present, max(newest, d.caughtUp.UnixMilli())))
}

// nextWithin is next, and notes whether it had to wait.
func (d *delivery) nextWithin(ctx context.Context) *metric.Record {
	r := d.next(atOnce)
	if r == nil {
		if ctx == d.waiting {
			d.account.undelivered(time.Time{})
		}
		r = d.next(ctx)
		d.caughtUp = time.Now()
	}
	return r
}

// next returns a record, or nil if there is none when the context ends.
func (d *delivery) next(ctx context.Context) (r *metric.Record) {
	if d.ahead != nil {
		r, d.ahead = d.ahead, nil
		return r
	}
	for {
		r, err := d.progress.reader.Next(ctx)
		if err == nil {
			return r
		}
		if errors.Is(err, ctx.Err()) || !d.waitAfter(d.working, storeRetry, fmt.Errorf("reading the log: %w", err)) {
			return nil
		}
	}
}

// waitAfter shows the destination as failing for a while. It is false if the context ends first.
func (d *delivery) waitAfter(ctx context.Context, wait time.Duration, cause error) bool {
	defer d.account.beginFailing(cause)()
	return sleep(ctx, wait)
}

func sleep(ctx context.Context, wait time.Duration) bool {
	select {
	case <-time.After(wait):
		return true
	case <-ctx.Done():
		return false
	}
}
