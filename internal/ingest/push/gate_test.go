package push

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
)

func admit(t *testing.T, gate *Gate) *Ticket {
	t.Helper()
	ticket, err := gate.Admit()
	require.NoError(t, err)
	t.Cleanup(ticket.Release)
	return ticket
}

func TestGateRefusesWhatDoesNotFit(t *testing.T) {
	gate := NewGate(1<<20, nil)
	first, second := admit(t, gate), admit(t, gate)
	require.NoError(t, first.Grow(900<<10))
	_, err := second.Buffer(100 << 10)
	require.ErrorIs(t, err, ErrOverloaded)

	second.Release()
	require.NoError(t, first.Grow(10<<20), "a request that is alone may pass the limit")
	_, err = gate.Admit()
	require.ErrorIs(t, err, ErrOverloaded)

	first.Release()
	first.Release()
	require.Zero(t, gate.inFlight.Load())
}

func TestGateKeepsWithinTheBudget(t *testing.T) {
	gate := NewGate(DefaultGateBytes, nil)
	gate.Memory = budget.New(200 << 20)
	gate.Memory.Charge(190 << 20)
	first, second, ordinary := admit(t, gate), admit(t, gate), admit(t, gate)
	_, err := first.Buffer(20 << 20)
	require.NoError(t, err, "one large request gets in however full the store is")
	_, err = second.Buffer(20 << 20)
	require.ErrorIs(t, err, ErrOverloaded)
	_, err = ordinary.Buffer(1 << 20)
	require.NoError(t, err)

	first.Release()
	_, err = second.ReadAll(bytes.NewReader(make([]byte, 10<<20)))
	require.NoError(t, err)
	_, err = second.Buffer(20 << 20)
	require.ErrorIs(t, err, ErrTooLarge, "no retry could succeed")
	require.ErrorContains(t, err, "200 MiB")

	second.Release()
	ordinary.Release()
	require.Zero(t, gate.inFlight.Load())
	require.Zero(t, gate.Memory.Reserved())
}

func TestBodyIsDiscardedAfterARefusalForMemory(t *testing.T) {
	for refusal, left := range map[error]int{ErrOverloaded: 0, beyondMemory{}: 0, ErrTooLarge: 4, nil: 4} {
		body := bytes.NewReader([]byte("rest"))
		DiscardBody(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", body), refusal)
		require.Equal(t, left, body.Len(), refusal)
	}
}

func TestReadAll(t *testing.T) {
	text := bytes.Repeat([]byte("0123456789abcdefg"), MaxBodyBytes/17+1)
	for _, size := range []int{0, 1, firstReadBytes - 1, firstReadBytes, 5 << 20, MaxBodyBytes} {
		gate := NewGate(DefaultGateBytes, nil)
		ticket := admit(t, gate)
		got, err := ticket.ReadAll(iotest.HalfReader(bytes.NewReader(text[:size])))
		require.NoError(t, err)
		require.True(t, bytes.Equal(text[:size], got), "size %d", size)
		require.GreaterOrEqual(t, gate.inFlight.Load(), int64(size))
		require.LessOrEqual(t, gate.inFlight.Load(), int64(size+12<<20))
		ticket.Release()
		require.Zero(t, gate.inFlight.Load())
	}
	_, err := admit(t, NewGate(DefaultGateBytes, nil)).ReadAll(bytes.NewReader(text))
	require.ErrorIs(t, err, ErrTooLarge)
}

func TestBodyGivesUp(t *testing.T) {
	for name, c := range map[string]struct {
		length       int
		stall, total time.Duration
		want         error
	}{
		"stalled":   {1000, 20 * time.Millisecond, time.Hour, ErrTooSlow},
		"dragging":  {1000, time.Hour, 20 * time.Millisecond, ErrTooSlow},
		"too large": {MaxBodyBytes + 1, time.Hour, time.Hour, ErrTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			result := make(chan error, 1)
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body := Body(w, r).(*timedBody)
				body.stall, body.end = c.stall, time.Now().Add(c.total)
				_, err := io.ReadAll(body)
				result <- err
			}))
			defer server.Close()
			conn, err := net.Dial("tcp", server.Listener.Addr().String())
			require.NoError(t, err)
			defer conn.Close()
			fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: test\r\nContent-Length: %d\r\n\r\nsome", c.length)
			require.ErrorIs(t, <-result, c.want)
		})
	}
}
