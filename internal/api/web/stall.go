package web

import (
	"net/http"
	"time"
)

const (
	// maxStall is how long a client may take none of its reply, unless the read timeout is shorter.
	maxStall = time.Minute
	// progressBytes is how much a client must take to have the time again.
	progressBytes = 256 << 10
)

// cuttingOffStalls ends a reply whose client has stopped reading, which would otherwise hold its memory and
// its connection for ever. Only the time in a write counts, so a reply may take any time to be produced.
func cuttingOffStalls(patience time.Duration, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		writer := &stallWriter{ResponseWriter: w, control: http.NewResponseController(w), patience: patience}
		next.ServeHTTP(writer, r)
		// The server has yet to write what it has buffered. It lifts the deadline for the next request.
		writer.arm()
	})
}

type stallWriter struct {
	http.ResponseWriter
	control  *http.ResponseController
	patience time.Duration
}

// A deadline can fail to be set only on a closed connection, where the write fails too.
func (w *stallWriter) arm()    { _ = w.control.SetWriteDeadline(time.Now().Add(w.patience)) }
func (w *stallWriter) disarm() { _ = w.control.SetWriteDeadline(time.Time{}) }

func (w *stallWriter) Write(p []byte) (written int, err error) {
	// HTTP/2 ends a stream at its deadline even if nothing is being written.
	defer w.disarm()
	for {
		w.arm()
		n, err := w.ResponseWriter.Write(p[written:min(written+progressBytes, len(p))])
		written += n
		if err != nil || written == len(p) {
			return written, err
		}
	}
}

// Flush implements http.Flusher, which gRPC and the streams of the API need.
func (w *stallWriter) Flush() {
	defer w.disarm()
	w.arm()
	_ = w.control.Flush() // The next write fails too.
}

// Unwrap serves http.ResponseController.
func (w *stallWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
