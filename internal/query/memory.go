package query

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/budget"
)

// errNoRoomInTime is a timeout to the HTTP API, so clients may try again.
var errNoRoomInTime = fmt.Errorf("%w: other queries hold all that the server can spare; try again, ask fewer large queries at once, or give the server more memory",
	promql.ErrQueryTimeout("the wait for memory"))

// settle ends the charging of an account, and counts its waits. If the account was refused memory, it returns
// the error for the user.
func (e *Engine) settle(account *budget.Account) error {
	account.Settle()
	waited, refusal := account.Outcome()
	if waited > 0 {
		e.metrics.waits.Inc()
		e.metrics.waitSeconds.Add(waited.Seconds())
	}
	reason := tooLarge
	switch {
	case refusal == nil:
		return nil
	case errors.Is(refusal, context.Canceled):
		return promql.ErrQueryCanceled("the wait for memory")
	case errors.Is(refusal, context.DeadlineExceeded):
		reason, refusal = timedOut, errNoRoomInTime
	case errors.Is(refusal, budget.ErrDisplaced):
		reason = displaced
	}
	e.metrics.refusals.WithLabelValues(reason).Inc()
	return refusal
}
