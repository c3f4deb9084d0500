package budget

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// percent is a hundredth of the limit of these tests.
const percent = 1 << 20

func reserved(t *testing.T, b *Budget, bytes int64) *Reservation {
	t.Helper()
	r := b.Reserve()
	require.NoError(t, r.Await(t.Context(), bytes))
	return &r
}

// awaiting returns once the reservation has its answer or is among the waiters.
func awaiting(ctx context.Context, r *Reservation, bytes int64) chan error {
	answer := make(chan error, 1)
	go func() { answer <- r.Await(ctx, bytes) }()
	synctest.Wait()
	return answer
}

func TestReservationsHaveWhatIsNotInUse(t *testing.T) {
	for _, c := range []struct {
		used, most int64
		favoured   bool
	}{{0, 90, false}, {50, 40, false}, {95, 12, false}, {50, 50, true}, {95, 28, true}} {
		b := New(100 * percent)
		b.Charge(c.used * percent)
		r := b.Reserve()
		r.Favoured = c.favoured
		require.ErrorIs(t, r.Await(t.Context(), c.most*percent+1), ErrNoMemory, "%+v", c)
		require.NoError(t, r.Grow(c.most*percent), "%+v", c)
		require.ErrorIs(t, r.Grow(1), ErrNoMemory, "%+v", c)
		r.Release()
		require.Zero(t, b.Reserved())
	}
}

func TestOwnMemoryCountsOnce(t *testing.T) {
	b := New(100 * percent)
	b.Charge(10 * percent)
	r := reserved(t, b, 50*percent)
	b.Charge(50 * percent)
	require.NoError(t, r.Grow(30*percent))
	require.ErrorIs(t, r.Grow(1), ErrNoMemory)
}

func TestSmallReservationsPassAHugeOne(t *testing.T) {
	b := New(100 * percent)
	huge := b.Reserve()
	huge.Force(200 * percent)
	for range smallPercent {
		reserved(t, b, percent)
	}
	r := b.Reserve()
	require.ErrorIs(t, r.Grow(percent), ErrNoMemory)
}

func TestWaitersAreServedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		holder, first, second := reserved(t, b, 80*percent), b.Reserve(), b.Reserve()
		firstAnswer, secondAnswer := awaiting(t.Context(), &first, 60*percent), awaiting(t.Context(), &second, 60*percent)
		require.Empty(t, firstAnswer)
		holder.Release()
		require.NoError(t, <-firstAnswer)
		synctest.Wait()
		require.Empty(t, secondAnswer)
		first.Release()
		require.NoError(t, <-secondAnswer)
	})
}

func TestWaitEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		holder, r := reserved(t, b, 40*percent), b.Reserve()
		ctx, cancel := context.WithCancel(t.Context())
		answer := awaiting(ctx, &r, 60*percent)
		cancel()
		require.ErrorIs(t, <-answer, ErrNoMemory)
		require.NoError(t, holder.Await(t.Context(), 40*percent), "another may lead now")
	})
}

func TestWorkThatGrowsInStepsAllGetsDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		var workers sync.WaitGroup
		for range 50 {
			workers.Go(func() {
				r := b.Reserve()
				defer r.Release()
				for range 8 {
					if err := r.Await(t.Context(), 5*percent); err != nil || b.Reserved() > 90*percent {
						t.Errorf("got %v with %d reserved", err, b.Reserved())
					}
					time.Sleep(time.Second)
				}
			})
		}
		workers.Wait()
		require.Zero(t, b.Reserved())
	})
}

func TestLeaderDoesNotWaitForThoseWhoWaitForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		other, leader := reserved(t, b, 40*percent), reserved(t, b, 40*percent)
		leaderAnswer := awaiting(t.Context(), leader, 40*percent)
		require.Empty(t, leaderAnswer)
		otherAnswer := awaiting(t.Context(), other, 40*percent)
		require.ErrorIs(t, <-leaderAnswer, ErrNoMemory)
		leader.Release()
		require.NoError(t, <-otherAnswer)
	})
}
