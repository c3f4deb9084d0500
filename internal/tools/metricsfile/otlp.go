package metricsfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/onset-metrics/onset/internal/ingest/otlp"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// OTLPRequests splits JSON into its requests. A Collector's file has one on each line.
func OTLPRequests(text []byte) (requests []json.RawMessage, err error) {
	lineAt := func(offset int64) int { return bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n")) + 1 }
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		var request json.RawMessage
		if err := decoder.Decode(&request); errors.Is(err, io.EOF) {
			return requests, nil
		} else if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("line %d: the text is not JSON: %w", lineAt(max(syntax.Offset-1, 0)), err)
		} else if err != nil {
			return nil, fmt.Errorf("line %d: the JSON is cut short", lineAt(int64(len(text)-1)))
		}
		var keys map[string]json.RawMessage
		if json.Unmarshal(request, &keys) != nil || len(keys) > 0 && keys["resourceMetrics"] == nil && keys["resource_metrics"] == nil {
			return nil, fmt.Errorf("line %d: the JSON is not OTLP metrics: it has no resourceMetrics", lineAt(decoder.InputOffset()-int64(len(request))))
		}
		requests = append(requests, request)
	}
}

// readOTLP hands the requests to the server's own receiver.
func readOTLP(text []byte) (*Content, error) {
	requests, err := OTLPRequests(text)
	if err != nil {
		return nil, err
	}
	store := &collector{}
	receiver := otlp.New(otlp.Options{Store: store, Gate: push.NewGate(2*push.DefaultGateBytes, nil)})
	for i, body := range requests {
		request, err := http.NewRequest(http.MethodPost, "/", bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		request.Header.Set("Content-Type", contentTypes[OTLPJSON])
		response := recorder{header: http.Header{}, status: http.StatusOK}
		receiver.ServeHTTP(&response, request)
		var reply struct {
			Message        string
			PartialSuccess struct{ ErrorMessage string }
		}
		if err := json.Unmarshal(response.Bytes(), &reply); err != nil {
			return nil, err
		}
		if response.status != http.StatusOK {
			return nil, fmt.Errorf("request %d: %s", i+1, reply.Message)
		}
		if refused := reply.PartialSuccess.ErrorMessage; refused != "" {
			store.Losses = append(store.Losses, fmt.Sprintf("request %d: %s", i+1, refused))
		}
	}
	if store.hasScopes {
		store.Losses = append(store.Losses, "instrumentation scopes are left out")
	}
	return &store.Content, nil
}

// collector is a store that gives out no refs, so that every batch has its labels.
type collector struct {
	Content
	hasScopes bool
}

func (c *collector) Append(b *metric.Batch) error {
	c.Rows = append(c.Rows, slices.DeleteFunc(rowsOf(b), func(r Row) bool { return r.Kind.Has(metric.NoSample) })...)
	c.hasScopes = c.hasScopes || slices.ContainsFunc(b.Series, func(s metric.SeriesRow) bool { return s.Metadata != nil && s.Metadata.Origin.Scope != "" })
	return nil
}

func (*collector) Sync() error { return nil }

type recorder struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recorder) Header() http.Header    { return r.header }
func (r *recorder) WriteHeader(status int) { r.status = status }
