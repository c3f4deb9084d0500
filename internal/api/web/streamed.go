package web

import (
	"net/http"
	"strconv"
	"strings"
	"sync"

	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/onset-metrics/onset/internal/api/web/stream"
)

// deferringCodec lets Prometheus's API reply without a buffer for the whole body. The API asks a codec for
// bytes and writes them at once, and tells it nothing of the request. So this codec returns a one-byte
// ticket, which the request's streamWriter exchanges for the response.
type deferringCodec struct {
	v1.JSONCodec
	// responses holds a *v1.Response by the address of its ticket.
	responses sync.Map
}

func (c *deferringCodec) Encode(response *v1.Response) ([]byte, error) {
	ticket := make([]byte, 1)
	c.responses.Store(&ticket[0], response)
	return ticket, nil
}

// redeem returns nil for bytes that are no ticket, such as the text of an error.
func (c *deferringCodec) redeem(ticket []byte) *v1.Response {
	if len(ticket) != 1 {
		return nil
	}
	stored, _ := c.responses.LoadAndDelete(&ticket[0])
	response, _ := stored.(*v1.Response)
	return response
}

// streaming must wrap every route of an API that has the codec. It also takes compression over from the API,
// which uses one core, at a level that can take longer than the query.
func (c *deferringCodec) streaming(api http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		writer := &streamWriter{ResponseWriter: w, codec: c, request: queryRequestOf(r.Context()), takesGzip: takesGzip(r), status: http.StatusOK}
		plain := *r
		plain.Header = r.Header.Clone()
		plain.Header.Del("Accept-Encoding")
		api.ServeHTTP(writer, &plain)
		if !writer.hasBody {
			w.WriteHeader(writer.status)
		}
	})
}

// streamWriter holds the status back until the body shows whether it will be compressed.
type streamWriter struct {
	http.ResponseWriter
	codec     *deferringCodec
	request   *queryRequest
	takesGzip bool
	status    int
	hasBody   bool
}

func (w *streamWriter) WriteHeader(status int) { w.status = status }

// Write takes the whole body, which is how the API writes it.
func (w *streamWriter) Write(body []byte) (int, error) {
	if w.hasBody {
		return 0, http.ErrContentLength
	}
	reply := stream.Text(body)
	if response := w.codec.redeem(body); response != nil {
		var err error
		reply, err = stream.NewReply(*response, w.request.analysis)
		if err != nil {
			w.status = http.StatusInternalServerError
			return 0, err
		}
	}
	w.hasBody = true
	if err := reply.Send(w.ResponseWriter, w.status, w.takesGzip); err != nil {
		return 0, err
	}
	return len(body), nil
}

func takesGzip(r *http.Request) bool {
	for offer := range strings.SplitSeq(strings.ToLower(r.Header.Get("Accept-Encoding")), ",") {
		coding, parameter, _ := strings.Cut(offer, ";")
		if strings.TrimSpace(coding) != "gzip" {
			continue
		}
		weight, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(parameter), "q="), 64)
		return err != nil || weight > 0
	}
	return false
}
