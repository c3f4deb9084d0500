package export

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// longestRetryAfter bounds what a destination can ask for, in case it is mistaken.
const longestRetryAfter = time.Hour

// deliver settles every request of a round. It is false if it was stopped first.
func (d *delivery) deliver(round Round) bool {
	d.unansweredSince.Store(new(time.Now()))
	defer d.unansweredSince.Store(nil)
	var lanes sync.WaitGroup
	var stopped atomic.Bool
	for _, lane := range round.Lanes {
		lanes.Go(func() {
			for _, request := range lane {
				points := request.Points()
				refused, ok := d.settle(request, 0)
				if !ok {
					stopped.Store(true)
					return
				}
				d.divider.learn(points, refused)
			}
		})
	}
	lanes.Wait()
	if stopped.Load() {
		return false
	}
	d.divider.pastFirstRound = true
	d.account.skip(round.Skipped)
	return true
}

// settle sends a request, or its parts, until each is accepted or refused for good.
func (d *delivery) settle(request Request, depth int) (refused int, ok bool) {
	reply, ok := d.sendUntilAnswered(request)
	if !ok {
		return 0, false
	}
	d.unansweredSince.Store(new(time.Now()))
	if reply.Outcome == Delivered {
		d.account.delivered(request.Points(), reply)
		return 0, true
	}
	var parts []Request
	if reply.Outcome == Divide && d.divider.allows(depth) {
		parts = request.Split()
	}
	if len(parts) == 0 {
		d.account.refused(request.Points(), reply.Err)
		return request.Points(), true
	}
	for _, part := range parts {
		n, ok := d.settle(part, depth+1)
		refused += n
		if !ok {
			return refused, false
		}
	}
	return refused, true
}

// sendUntilAnswered returns the first reply that is no Retry.
func (d *delivery) sendUntilAnswered(request Request) (reply Reply, ok bool) {
	backoff := max(d.MinBackoff, time.Millisecond)
	longest := max(d.MaxBackoff, backoff)
	for attempt := 0; d.working.Err() == nil; attempt++ {
		reply = d.protocol.Send(d.working, request)
		d.account.attempted(reply)
		if reply.Outcome != Retry {
			// Being stopped may look like a refusal, and must lose nothing.
			return reply, reply.Outcome == Delivered || d.working.Err() == nil
		}
		if d.working.Err() != nil {
			break
		}
		if attempt == 0 {
			defer d.account.beginFailing(reply.Err)()
		}
		d.account.retrying(request.Points(), reply.Err)
		sleep(d.working, retryWait(backoff, reply.After))
		backoff = min(2*backoff, longest)
	}
	return reply, false
}

// retryWait has a jitter, which keeps lanes, and servers, from coming back all at once. The backoff
// also holds for a destination that keeps asking for a shorter wait.
func retryWait(backoff, asked time.Duration) time.Duration {
	return max(backoff-rand.N(backoff/4), min(asked, longestRetryAfter))
}

// divider decides how far to split requests. Finding the refused points costs up to two requests
// each, so against a destination that refuses nearly everything, the backlog would only grow.
type divider struct {
	// pastFirstRound is false while what is sent may have been delivered before a restart.
	pastFirstRound bool
	// futile counts the latest requests in a row that were mostly refused.
	futile atomic.Int32
}

const (
	patience     = 8
	shallowDepth = 2
)

func (v *divider) allows(depth int) bool {
	return depth < shallowDepth || v.futile.Load() < patience
}

func (v *divider) learn(points, refused int) {
	switch {
	case points == 0 || !v.pastFirstRound:
	case refused > points/2 && points > 1<<shallowDepth:
		v.futile.Add(1)
	case refused <= points/2:
		v.futile.Store(0)
	}
}
