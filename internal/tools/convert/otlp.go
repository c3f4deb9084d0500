package convert

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/prometheus/common/model"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/otlpexport"
	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/ingest/otlp"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

// rewriteOTLP joins the requests of a file, and loses nothing.
func rewriteOTLP(file metricsfile.File) ([]byte, error) {
	text, err := file.Clean()
	if err != nil {
		return nil, err
	}
	requests, err := metricsfile.OTLPRequests(text)
	if err != nil {
		return nil, err
	}
	all := pmetric.NewMetrics()
	for _, request := range requests {
		metrics, err := otlp.DecodeJSON(request)
		if err != nil {
			return nil, err
		}
		metrics.ResourceMetrics().MoveAndAppendTo(all.ResourceMetrics())
	}
	return marshal(all)
}

func marshal(metrics pmetric.Metrics) ([]byte, error) {
	text, err := new(pmetric.JSONMarshaler).MarshalMetrics(metrics)
	return append(text, '\n'), err
}

func (c *converter) writeOTLP(ctx context.Context, out *bytes.Buffer, families []*family) error {
	var record metric.Record
	var table metric.SeriesTable
	for _, f := range families {
		c.addToRecord(&record, &table, f)
	}
	metrics, skipped, err := exportRecord(ctx, &record)
	if err != nil {
		return err
	}
	for reason, n := range skipped {
		c.note(fmt.Sprint(n), "points that OTLP cannot carry are left out, for the reason "+reason)
	}
	text, err := marshal(metrics)
	out.Write(text)
	return err
}

// addToRecord adds a family as the log would have it after a scrape.
func (c *converter) addToRecord(record *metric.Record, table *metric.SeriesTable, f *family) {
	switch f.Type {
	case model.MetricTypeInfo, model.MetricTypeStateset:
		c.note(f.Name, onlyGauges)
	case model.MetricTypeGaugeHistogram:
		c.note(f.Name, "gauge histograms become gauges, without any native buckets")
		c.dropNatives(f)
	}
	meta := &metric.Metadata{Family: f.Name, Type: f.Type, Unit: f.Unit, Help: f.Help, Source: metric.Scrape}
	latest := map[string]metric.Entry{}
	for _, p := range f.points {
		lines := f.floats(p)
		if !p.Histogram.IsZero() {
			if len(lines) > 0 {
				c.note(f.Name, "classic buckets are left out where there are native ones")
			}
			lines = []exposition.Sample{f.sample(p, f.Name)}
		}
		for _, l := range lines {
			key := string(l.Labels.Bytes(nil))
			e := metric.Entry{
				Sample: metric.Sample{Start: l.Start, Claim: l.Start, Time: l.Time, Value: l.Value, Histogram: l.Histogram, Flags: metric.Scrape.Flags()},
			}
			if previous, found := latest[key]; found {
				e.Series, e.Previous = previous.Series, &previous.Sample
			} else {
				e.Series = table.Add(l.Labels, meta)
			}
			latest[key], record.Entries = e, append(record.Entries, e)
			for _, exemplar := range l.Exemplars {
				record.Exemplars = append(record.Exemplars, metric.ExemplarEntry{Series: e.Series, Exemplar: exemplar})
			}
		}
	}
}

// exportRecord runs the server's own OTLP export. That gives up its requests only by sending them,
// so they are received on a loopback port, under a path that no other process can guess.
func exportRecord(ctx context.Context, record *metric.Record) (_ pmetric.Metrics, skipped map[string]int, _ error) {
	received := sink{metrics: pmetric.NewMetrics(), path: "/" + rand.Text() + "/v1/metrics"}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return received.metrics, nil, err
	}
	server := &http.Server{Handler: &received}
	go func() { _ = server.Serve(listener) }() // If it fails, so does sending.
	defer server.Close()

	settings := fmt.Sprintf("onset: {otlp_export: [{name: convert, compression: none, timeout: 10m, endpoint: 'http://%s%s'}]}", listener.Addr(), received.path)
	loaded, err := config.Load([]byte(settings), ".", config.Defaults{}, nil)
	if err != nil {
		return received.metrics, nil, err
	}
	protocol, err := otlpexport.Destinations(loaded, "onset")[0].Open()
	if err != nil {
		return received.metrics, nil, err
	}
	defer protocol.Close()
	slices.SortStableFunc(record.Entries, func(a, b metric.Entry) int { return cmp.Compare(a.Sample.Time, b.Sample.Time) })
	protocol.Add(record)
	round := protocol.Take()
	for _, request := range slices.Concat(round.Lanes...) {
		if reply := protocol.Send(ctx, request); reply.Outcome != export.Delivered {
			return received.metrics, nil, fmt.Errorf("encoding OTLP: %w", reply.Err)
		}
	}
	received.mu.Lock()
	defer received.mu.Unlock()
	return received.metrics, round.Skipped, nil
}

type sink struct {
	path    string
	mu      sync.Mutex
	metrics pmetric.Metrics
}

func (s *sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != s.path {
		http.NotFound(w, r)
		return
	}
	var metrics pmetric.Metrics
	body, err := io.ReadAll(r.Body)
	if err == nil {
		metrics, err = new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(body)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	metrics.ResourceMetrics().MoveAndAppendTo(s.metrics.ResourceMetrics())
	w.Header().Set("Content-Type", "application/x-protobuf")
}
