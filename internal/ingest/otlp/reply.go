package otlp

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"go.opentelemetry.io/collector/pdata/pmetric/pmetricotlp"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const maxStatusBytes = 1 << 10

var (
	errMethod      = errors.New("OTLP is sent with POST")
	errUnsupported = errors.New("unsupported")
)

// acknowledgement is the reply to a request that is on disk, but for the points that it names.
type acknowledgement struct {
	rejected int
	message  string
}

// A full success must have no partial success, where pdata would write an empty one.

func (a acknowledgement) protobuf() ([]byte, error) {
	if a.message == "" {
		return nil, nil
	}
	return a.partial().MarshalProto()
}

func (a acknowledgement) json() ([]byte, error) {
	if a.message == "" {
		return []byte("{}"), nil
	}
	return a.partial().MarshalJSON()
}

func (a acknowledgement) partial() pmetricotlp.ExportResponse {
	response := pmetricotlp.NewExportResponse()
	response.PartialSuccess().SetRejectedDataPoints(int64(a.rejected))
	response.PartialSuccess().SetErrorMessage(a.message)
	return response
}

// storeError makes sure that a failure on the way to disk asks for a retry, which is always safe.
func storeError(err error) error {
	if errors.Is(err, metric.ErrUnavailable) || errors.Is(err, push.ErrOverloaded) || errors.Is(err, push.ErrTooLarge) {
		return err
	}
	return fmt.Errorf("%w: %w", metric.ErrUnavailable, err)
}

// refusal returns how a whole request is refused over HTTP and gRPC. A sender retries exactly
// those whose code is Unavailable.
func refusal(err error) (httpStatus int, s *status.Status) {
	httpStatus, code := http.StatusBadRequest, codes.InvalidArgument
	switch {
	case errors.Is(err, push.ErrOverloaded):
		httpStatus, code = http.StatusTooManyRequests, codes.Unavailable
	case errors.Is(err, metric.ErrUnavailable), errors.Is(err, push.ErrTooSlow):
		httpStatus, code = http.StatusServiceUnavailable, codes.Unavailable
	case errors.Is(err, push.ErrTooLarge):
		httpStatus, code = http.StatusRequestEntityTooLarge, codes.ResourceExhausted
	case errors.Is(err, errUnsupported):
		httpStatus, code = http.StatusUnsupportedMediaType, codes.Unimplemented
	case errors.Is(err, errMethod):
		httpStatus, code = http.StatusMethodNotAllowed, codes.Unimplemented
	}
	message := err.Error()
	s = status.New(code, strings.ToValidUTF8(message[:min(len(message), maxStatusBytes)], "\uFFFD"))
	if code == codes.Unavailable {
		hint := &errdetails.RetryInfo{RetryDelay: durationpb.New(push.RetryAfterSeconds * time.Second)}
		if hinted, err := s.WithDetails(hint); err == nil {
			s = hinted
		}
	}
	return httpStatus, s
}
