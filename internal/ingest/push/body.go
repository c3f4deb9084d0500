package push

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"
)

const (
	// MaxBodyBytes is the largest request, before and after it is decompressed.
	MaxBodyBytes = 64 << 20

	firstReadBytes = 32 << 10
	// These bound how long a slow sender holds its share of the gate.
	stallTimeout = 15 * time.Second
	bodyTimeout  = 2 * time.Minute
)

var (
	// ErrTooLarge refuses a request for good.
	ErrTooLarge = fmt.Errorf("the request is larger than %d MiB", MaxBodyBytes>>20)
	// ErrTooSlow gives up on a request whose body does not arrive. The sender may retry.
	ErrTooSlow = errors.New("the request's body arrived too slowly")
)

// ReadAll reads r to its end, into memory that is valid until Release. It claims memory as the
// bytes arrive, so a sender that only promises a large body holds none. Besides r's own errors it
// returns ErrTooLarge and ErrOverloaded.
func (t *Ticket) ReadAll(r io.Reader) ([]byte, error) {
	var buffer []byte
	for filled := 0; ; {
		if filled == len(buffer) {
			size := max(2*filled, firstReadBytes)
			if size >= MaxBodyBytes {
				size = MaxBodyBytes + 1
			}
			larger, err := t.Buffer(size)
			if err != nil {
				return nil, err
			}
			if copy(larger, buffer) > 0 {
				t.freeOutgrown()
			}
			buffer = larger
		}
		n, err := r.Read(buffer[filled:])
		filled += n
		switch {
		case filled > MaxBodyBytes:
			return nil, ErrTooLarge
		case errors.Is(err, io.EOF):
			return buffer[:filled], nil
		case err != nil:
			return nil, err
		}
	}
}

// Body returns the body of r, which fails with ErrTooSlow if it stalls or drags on, and with
// ErrTooLarge if it is, or is declared to be, over MaxBodyBytes.
func Body(w http.ResponseWriter, r *http.Request) io.Reader {
	return &timedBody{
		request: r, control: http.NewResponseController(w),
		stall: stallTimeout, end: time.Now().Add(bodyTimeout),
	}
}

// DiscardBody reads what is left of a request if it was refused for lack of memory, within Body's limits.
// Otherwise its connection is reset, and a sender that is still writing never learns whether to retry.
func DiscardBody(w http.ResponseWriter, r *http.Request, refusal error) {
	_, isBeyondMemory := errors.AsType[beyondMemory](refusal)
	if isBeyondMemory || errors.Is(refusal, ErrOverloaded) {
		_, _ = io.Copy(io.Discard, Body(w, r))
	}
}

type timedBody struct {
	request *http.Request
	control *http.ResponseController
	stall   time.Duration
	end     time.Time
	read    int64
}

func (b *timedBody) Read(p []byte) (int, error) {
	if max(b.request.ContentLength, b.read) > MaxBodyBytes {
		return 0, ErrTooLarge
	}
	left := time.Until(b.end)
	if left <= 0 {
		return 0, ErrTooSlow
	}
	// Where the writer has no deadlines, the server's own read timeout ends a stall.
	_ = b.control.SetReadDeadline(time.Now().Add(min(left, b.stall)))
	n, err := b.request.Body.Read(p)
	b.read += int64(n)
	switch {
	case errors.Is(err, io.EOF):
		_ = b.control.SetReadDeadline(time.Time{})
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = ErrTooSlow
	}
	return n, err
}
