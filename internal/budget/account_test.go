package budget

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func charged(t *testing.T, b *Budget, isUrgent bool, bytes int64) *Account {
	t.Helper()
	a := b.OpenAccount(t.Context(), isUrgent)
	require.NoError(t, a.Charge(bytes))
	return a
}

func TestAQueryThatCannotFitIsRefusedAtOnce(t *testing.T) {
	b := New(100 * percent)
	b.Charge(40 * percent)
	a := charged(t, b, false, 25*percent)
	var tooLarge *TooLargeError
	require.ErrorAs(t, a.Charge(1), &tooLarge)
	require.ErrorContains(t, tooLarge, "the 25 MiB that the server can spare of its memory limit of 100 MiB")
	require.EqualValues(t, 25*percent, a.Peak())
	a.Close()
	require.Zero(t, b.Querying())

	b.Charge(50 * percent)
	charged(t, b, false, leastQueryPercent*percent)
	require.NoError(t, (*Budget)(nil).OpenAccount(t.Context(), false).Charge(1<<50))
}

func TestQueriesLeaveRoomForIngestionRulesAndLightQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		hog := charged(t, b, false, queryPercent*percent)
		hog.Settle()
		require.Equal(t, Relaxed, b.Level())
		charged(t, b, true, urgentPercent*percent).Close()
		charged(t, b, false, percent/4).Close()
		page := b.Reserve()
		require.NoError(t, page.Grow(50*percent))

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		late := b.OpenAccount(ctx, false)
		require.ErrorIs(t, late.Charge(percent), context.DeadlineExceeded)
		late.Close()

		// The next waits for the query and the page.
		time.AfterFunc(time.Second, hog.Close)
		time.AfterFunc(2*time.Second, page.Release)
		waited, _ := charged(t, b, false, 30*percent).Outcome()
		require.InDelta(t, 2*time.Second, waited, float64(recheckInterval))
	})
}

func TestALargeRuleDisplacesAWaitingQuery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100 * percent)
		dashboard := charged(t, b, false, 40*percent)
		rule := b.OpenAccount(t.Context(), true)
		go func() {
			assert.NoError(t, rule.Charge(40*percent))
			time.Sleep(time.Second)
			rule.Close()
		}()
		synctest.Wait()
		require.True(t, rule.IsWaiting())
		require.ErrorIs(t, dashboard.Charge(10*percent), ErrDisplaced)
		require.NoError(t, dashboard.Restart())
		require.NoError(t, dashboard.Charge(50*percent))
		require.EqualValues(t, 40*percent, rule.Peak())
	})
}

func TestEveryQueryThatFitsAloneEndsAndAllStayWithinTheRoom(t *testing.T) {
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			b := New(100 * percent)
			var queries sync.WaitGroup
			for i := range uint64(12) {
				random := rand.New(rand.NewPCG(seed, i))
				ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
				defer cancel()
				a := b.OpenAccount(ctx, random.IntN(4) == 0)
				each := (1 + random.Int64N(queryPercent*percent-1)) / 40
				grow := func() {
					for range 20 {
						time.Sleep(time.Millisecond << (i % 5))
						if a.Charge(each) != nil {
							return
						}
						assert.LessOrEqual(t, b.Querying(), b.Share(queryPercent+urgentPercent+lightPercent))
					}
				}
				queries.Go(func() {
					defer a.Close()
					for {
						var cores sync.WaitGroup
						cores.Go(grow)
						cores.Go(grow)
						cores.Wait()
						_, refusal := a.Outcome()
						if !errors.Is(refusal, ErrDisplaced) {
							assert.NoError(t, refusal)
							break
						}
						assert.NoError(t, a.Restart())
					}
					a.Settle()
					time.Sleep(time.Second)
				})
			}
			queries.Wait()
			require.Zero(t, b.Querying())
			require.Empty(t, b.accounts.holders)
			require.Empty(t, b.accounts.line)
		})
	}
}

func TestTheMemoryOfQueriesDoesNotCountAsInUse(t *testing.T) {
	const size = 64 << 20
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(10 * size))
	b := newWatcher().budget
	b.Collect()
	empty := b.Used()

	a := charged(t, b, false, size)
	result := make([]byte, size)
	b.Collect()
	require.InDelta(t, empty, b.Used(), size/8)
	runtime.KeepAlive(result)
	a.Close()
}

func BenchmarkCharge(b *testing.B) {
	a := New(1<<50).OpenAccount(b.Context(), false)
	for b.Loop() {
		_ = a.Charge(1000)
	}
}
