package otlpexport

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/ingest/otlp"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// epoch is the time, in seconds, that those of the tests count from.
const epoch = 1_700_000_000

func millis(seconds int) int64 { return (epoch + int64(seconds)) * 1000 }

func nanos(millis int64) pcommon.Timestamp { return pcommon.Timestamp(millis * nanosPerMilli) }

const (
	classicText = "text/plain; version=0.0.4"
	openMetrics = "application/openmetrics-text; version=1.0.0"
)

func loadConfig(t testing.TB, text string) *config.Config {
	c, err := config.Load([]byte(text), "", config.Defaults{}, nil)
	require.NoError(t, err)
	return c
}

// bridge is a real store between real sources and a mapper.
type bridge struct {
	t        testing.TB
	config   *config.Config
	store    *store.Store
	receiver *otlp.Receiver
	pages    *page.Reader
	// steady runs on, and restarted is made anew from its state before each record.
	steady, restarted *mapper
	followers         [2]metric.Follower
	skipped           map[string]int
}

// newBridge takes further settings of the destination, and further sections of the file.
func newBridge(t testing.TB, settings string, sections ...string) *bridge {
	s, err := store.Open(store.Options{Dir: t.TempDir()})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	b := &bridge{
		t: t, store: s, skipped: map[string]int{},
		config:   loadConfig(t, "onset: {otlp_export: [{name: a, endpoint: 'http://127.0.0.1:1', "+settings+"}]}\n"+strings.Join(sections, "\n")),
		receiver: otlp.New(otlp.Options{Store: s, Gate: push.NewGate(push.DefaultGateBytes, nil)}),
		pages:    page.NewReader(page.Settings{TargetLabels: labels.FromStrings("job", "shop", "instance", "till:8080")}),
	}
	require.NoError(t, b.receiver.ApplyConfig(b.config.Prometheus))
	b.steady, b.restarted = b.newMapper(), b.newMapper()
	for i := range b.followers {
		b.followers[i], err = s.Follow(fmt.Sprint(i))
		require.NoError(t, err)
		t.Cleanup(b.followers[i].Close)
	}
	return b
}

func (b *bridge) newMapper() *mapper {
	return newMapper(&b.config.Onset.OTLPExport[0], b.config.Prometheus.GlobalConfig.ExternalLabels)
}

// scrape stores a page, or a failed scrape if it is empty.
func (b *bridge) scrape(seconds int, text string) {
	b.t.Helper()
	batch, contentType := &metric.Batch{Source: metric.Scrape}, classicText
	if strings.HasSuffix(text, "# EOF\n") {
		contentType = openMetrics
	}
	if text == "" {
		b.pages.Absent(batch, millis(seconds))
	} else {
		_, err := b.pages.Read(batch, []byte(text), contentType, millis(seconds))
		require.NoError(b.t, err)
	}
	require.NoError(b.t, b.store.Append(batch))
	b.pages.Commit(batch)
}

func (b *bridge) push(request pmetric.Metrics) {
	b.t.Helper()
	body, err := new(pmetric.ProtoMarshaler).MarshalMetrics(request)
	require.NoError(b.t, err)
	post, reply := httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body)), httptest.NewRecorder()
	post.Header.Set("Content-Type", protobufType)
	b.receiver.ServeHTTP(reply, post)
	require.Equal(b.t, http.StatusOK, reply.Code)
	require.Empty(b.t, reply.Body.String())
}

// row is a sample for write. Its series is a name, and names and values of labels, with spaces between.
type row struct {
	series      string
	kind        metric.Kind
	start, time int64
	value       float64
	histogram   metric.Histogram
}

// write stores one batch of one family.
func (b *bridge) write(source metric.Source, meta metric.Metadata, rows ...row) {
	b.t.Helper()
	batch := &metric.Batch{Source: source}
	for _, r := range rows {
		i := batch.Add(0, r.kind, r.start, r.time, r.value)
		batch.Series = append(batch.Series, metric.SeriesRow{Row: i, Labels: labels.FromStrings(strings.Fields("__name__ " + r.series)...), Metadata: &meta})
		if !r.histogram.IsZero() {
			batch.Histograms = append(batch.Histograms, metric.HistogramRow{Row: i, Histogram: r.histogram})
		}
	}
	require.NoError(b.t, b.store.Append(batch))
	require.Zero(b.t, batch.Outcome.Refused(), "%v", batch.Outcome.Notes)
}

// export returns what the new records become, and checks that restarts would change none of it.
func (b *bridge) export() pmetric.Metrics {
	b.t.Helper()
	require.NoError(b.t, b.store.Sync())
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	all := pmetric.NewMetrics()
	for {
		record, err := b.followers[0].Next(ended)
		if err != nil {
			require.ErrorIs(b.t, err, context.Canceled)
			return all
		}
		b.steady.Add(record)
		record, err = b.followers[1].Next(ended)
		require.NoError(b.t, err)
		state := b.restarted.State()
		b.restarted = b.newMapper()
		require.NoError(b.t, b.restarted.Restore(state))
		b.restarted.Add(record)

		round, again := b.steady.Take(), b.restarted.Take()
		for reason, n := range round.Skipped {
			b.skipped[reason] += n
		}
		require.Len(b.t, again.Lanes, len(round.Lanes))
		for i, lane := range round.Lanes {
			for j, r := range lane {
				body := r.(*request).encode()
				require.Equal(b.t, body, again.Lanes[i][j].(*request).encode(), "a restart changed a request")
				decode(b.t, body).ResourceMetrics().MoveAndAppendTo(all.ResourceMetrics())
			}
		}
	}
}

func decode(t testing.TB, body []byte) pmetric.Metrics {
	request, err := new(pmetric.ProtoUnmarshaler).UnmarshalMetrics(body)
	require.NoError(t, err)
	return request
}

// expect compares the new points with lines as show writes them.
func (b *bridge) expect(want ...string) pmetric.Metrics {
	b.t.Helper()
	var got []string
	request := b.export()
	for _, single := range singles(request) {
		got = append(got, show(onlyMetric(single)))
	}
	require.Equal(b.t, want, got)
	return request
}

// singles returns a request for each point.
func singles(request pmetric.Metrics) (all []pmetric.Metrics) {
	for _, resource := range request.ResourceMetrics().All() {
		for _, scope := range resource.ScopeMetrics().All() {
			for _, m := range scope.Metrics().All() {
				for i, n := 0, 1; i < n; i++ {
					single := pmetric.NewMetrics()
					r := single.ResourceMetrics().AppendEmpty()
					resource.Resource().CopyTo(r.Resource())
					r.SetSchemaUrl(resource.SchemaUrl())
					s := r.ScopeMetrics().AppendEmpty()
					scope.Scope().CopyTo(s.Scope())
					s.SetSchemaUrl(scope.SchemaUrl())
					m.CopyTo(s.Metrics().AppendEmpty())
					n = single.DataPointCount()
					keepPoint(onlyMetric(single), i)
					all = append(all, single)
				}
			}
		}
	}
	return all
}

func keepPoint(m pmetric.Metric, i int) {
	switch m.Type() {
	case pmetric.MetricTypeGauge:
		keepOnly(m.Gauge().DataPoints().RemoveIf, i)
	case pmetric.MetricTypeSum:
		keepOnly(m.Sum().DataPoints().RemoveIf, i)
	case pmetric.MetricTypeHistogram:
		keepOnly(m.Histogram().DataPoints().RemoveIf, i)
	case pmetric.MetricTypeExponentialHistogram:
		keepOnly(m.ExponentialHistogram().DataPoints().RemoveIf, i)
	default:
		keepOnly(m.Summary().DataPoints().RemoveIf, i)
	}
}

func keepOnly[P any](removeIf func(func(P) bool), i int) {
	removeIf(func(P) bool {
		i--
		return i != -1
	})
}

func onlyMetric(request pmetric.Metrics) pmetric.Metric {
	return request.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().At(0)
}

type anyPoint interface {
	Attributes() pcommon.Map
	StartTimestamp() pcommon.Timestamp
	Timestamp() pcommon.Timestamp
	Flags() pmetric.DataPointFlags
	SetStartTimestamp(pcommon.Timestamp)
	SetTimestamp(pcommon.Timestamp)
	SetFlags(pmetric.DataPointFlags)
}

type anyHistogram interface {
	anyPoint
	Count() uint64
	HasSum() bool
	Sum() float64
	HasMin() bool
	Min() float64
	Max() float64
	SetSum(float64)
	SetMin(float64)
	SetMax(float64)
}

// show writes a metric of one point as its kind, name, attributes, seconds since the epoch, and value.
func show(m pmetric.Metric) string {
	var p anyPoint
	var kind, value string
	number := func(n pmetric.NumberDataPoint) { p, value = n, fmt.Sprint(n.DoubleValue()+float64(n.IntValue())) }
	histogram := func(h anyHistogram, buckets string) {
		p, value = h, fmt.Sprintf("count=%d %s", h.Count(), buckets)
		if h.HasSum() {
			value += fmt.Sprint(" sum=", h.Sum())
		}
		if h.HasMin() {
			value += fmt.Sprint(" min=", h.Min(), " max=", h.Max())
		}
	}
	switch m.Type() {
	case pmetric.MetricTypeGauge:
		kind = "gauge"
		number(m.Gauge().DataPoints().At(0))
	case pmetric.MetricTypeSum:
		kind = m.Sum().AggregationTemporality().String() + map[bool]string{true: " counter", false: " updown"}[m.Sum().IsMonotonic()]
		number(m.Sum().DataPoints().At(0))
	case pmetric.MetricTypeHistogram:
		kind = m.Histogram().AggregationTemporality().String() + " histogram"
		h := m.Histogram().DataPoints().At(0)
		histogram(h, fmt.Sprint(h.ExplicitBounds().AsRaw(), h.BucketCounts().AsRaw()))
	case pmetric.MetricTypeExponentialHistogram:
		kind = m.ExponentialHistogram().AggregationTemporality().String() + " exponential"
		h := m.ExponentialHistogram().DataPoints().At(0)
		histogram(h, fmt.Sprintf("scale=%d zero=%d@%g +%v@%d -%v@%d", h.Scale(), h.ZeroCount(), h.ZeroThreshold(),
			h.Positive().BucketCounts().AsRaw(), h.Positive().Offset(), h.Negative().BucketCounts().AsRaw(), h.Negative().Offset()))
	default:
		s := m.Summary().DataPoints().At(0)
		p, kind, value = s, "summary", fmt.Sprint("count=", s.Count(), " sum=", s.Sum())
		for _, q := range s.QuantileValues().All() {
			value += fmt.Sprintf(" %g:%g", q.Quantile(), q.Value())
		}
	}
	if p.Flags().NoRecordedValue() {
		value = "none"
	}
	seconds := func(t pcommon.Timestamp) string {
		if t == 0 {
			return ""
		}
		return fmt.Sprint(t.AsTime().Sub(time.Unix(epoch, 0)).Seconds())
	}
	attributes := strings.TrimSuffix(strings.TrimPrefix(fmt.Sprint(p.Attributes().AsRaw()), "map"), "[]")
	return fmt.Sprintf("%s %s%s %s..%s %s", strings.ToLower(kind), m.Name(), attributes, seconds(p.StartTimestamp()), seconds(p.Timestamp()), value)
}
