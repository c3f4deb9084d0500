package remoteread

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"

	"github.com/onset-metrics/onset/internal/format/redact"
)

// remote is one remote_read section.
type remote struct {
	// name holds no secret.
	name     string
	source   storage.Queryable
	section  *promconfig.RemoteReadConfig
	external labels.Labels
	failures prometheus.Counter
}

func newRemote(c *promconfig.RemoteReadConfig, external labels.Labels, failures *prometheus.CounterVec) (*remote, error) {
	name := cmp.Or(c.Name, (&url.URL{Scheme: c.URL.Scheme, Host: c.URL.Host, Path: c.URL.Path}).String())
	client, err := promremote.NewReadClient(name, &promremote.ClientConfig{
		URL: c.URL, Timeout: c.RemoteTimeout, ChunkedReadLimit: c.ChunkedReadLimit, HTTPClientConfig: c.HTTPClientConfig, Headers: c.Headers,
	})
	if err != nil {
		return nil, redact.Error(err)
	}
	httpClient := client.(*promremote.Client).Client
	httpClient.Transport = discreetTransport{httpClient.Transport}
	var required []*labels.Matcher
	for name, value := range c.RequiredMatchers {
		required = append(required, &labels.Matcher{Type: labels.MatchEqual, Name: string(name), Value: string(value)})
	}
	filter := labels.EmptyLabels()
	if c.FilterExternalLabels {
		filter = external
	}
	// The library would apply read_recent to a query's bounds but not to its hints, which servers prefer.
	const anyTime = true
	source := promremote.NewSampleAndChunkQueryableClient(client, filter, required, anyTime, nil)
	return &remote{name: name, source: source, section: c, external: external, failures: failures.WithLabelValues(name)}, nil
}

func (r *remote) isMadeFrom(c *promconfig.RemoteReadConfig, external labels.Labels) bool {
	return reflect.DeepEqual(r.section, c) && labels.Equal(r.external, external)
}

// discreetTransport takes secrets out of the text of a refusal, which anyone who queries is shown.
type discreetTransport struct{ http.RoundTripper }

const maxRefusalBytes = 64 << 10

func (t discreetTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := t.RoundTripper.RoundTrip(r)
	if err != nil || response.StatusCode/100 == 2 {
		return response, err
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusalBytes)) // The status says enough.
	response.Body = io.NopCloser(strings.NewReader(redact.Reply(string(text), response.Request)))
	return response, nil
}

// fetch returns the whole reply or none of it. A long series may come in several pieces.
func (r *remote) fetch(ctx context.Context, hints storage.SelectHints, matchers []*labels.Matcher) (pieces []storage.Series, err error) {
	defer func() {
		if cause := recover(); cause != nil { // The library takes a reply to be well formed.
			err = fmt.Errorf("the reply is malformed: %v", cause)
		}
		if err == nil {
			return
		}
		if !errors.Is(ctx.Err(), context.Canceled) {
			r.failures.Inc()
		}
		pieces, err = nil, fmt.Errorf("the result lacks the samples of %s: %w", r.name, redact.Error(err))
	}()
	querier, err := r.source.Querier(hints.Start, hints.End)
	if err != nil {
		return nil, err
	}
	defer querier.Close()
	set := querier.Select(ctx, false, &hints, slices.Clone(matchers)...)
	for set.Next() {
		pieces = append(pieces, set.At())
	}
	return pieces, set.Err()
}

// earlier is t-d and later is t+d, unless that would overflow.
func earlier(t int64, d time.Duration) int64 { return min(t, t-d.Milliseconds()) }
func later(t int64, d time.Duration) int64   { return max(t, t+d.Milliseconds()) }
