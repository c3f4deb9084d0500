package otlp

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/prometheus/otlptranslator"
	"github.com/prometheus/prometheus/config"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
)

// generator makes valid requests and settings whose names collide in every way they can.
type generator struct {
	*rand.Rand
	metrics int
}

func newGenerator(seed uint64) *generator { return &generator{Rand: rand.New(rand.NewPCG(seed, 4))} }

var awkwardKeys = []string{
	otlpmap.ServiceNameKey, otlpmap.ServiceNamespaceKey, otlpmap.ServiceInstanceKey, "job", "instance", "a.b", "a_b", "a-b", "a..b", "_x", "__y", "9z",
	"größe", "le", "quantile", "name", "otel_scope_name", "__name__", "__unit__", "host.name",
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) flip() bool { return g.IntN(2) == 0 }

func (g *generator) keys(most int) []string {
	keys := slices.Clone(awkwardKeys)
	g.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	return keys[:g.IntN(most+1)]
}

func (g *generator) attributes(dst pcommon.Map, most int) {
	for _, key := range g.keys(most) {
		value := pick[any](g, "text", "", "a;b", "é\n\"", int64(-7), int64(math.MaxInt64), 0.1, 1e21, math.Inf(-1), 3.0, true, nil,
			[]byte{0, 255}, []any{int64(1), 1.0, "x"}, map[string]any{"k": []any{false}})
		if err := dst.PutEmpty(key).FromRaw(value); err != nil {
			panic(err)
		}
	}
}

func (g *generator) config() *config.Config {
	c := config.OTLPConfig{
		TranslationStrategy: pick(g, otlptranslator.UnderscoreEscapingWithSuffixes, otlptranslator.UnderscoreEscapingWithoutSuffixes,
			otlptranslator.NoUTF8EscapingWithSuffixes, otlptranslator.NoTranslation),
		PromoteAllResourceAttributes: g.flip(), KeepIdentifyingResourceAttributes: g.flip(), ConvertHistogramsToNHCB: g.flip(),
		PromoteScopeMetadata: g.flip(), LabelNameUnderscoreSanitization: g.flip(), LabelNamePreserveMultipleUnderscores: g.flip(),
	}
	if c.PromoteAllResourceAttributes {
		c.IgnoreResourceAttributes = g.keys(10)
	} else {
		c.PromoteResourceAttributes = g.keys(10)
	}
	return &config.Config{OTLPConfig: c}
}

// request has one point a metric, and the number of each metric in its description.
func (g *generator) request() pmetric.Metrics {
	request := pmetric.NewMetrics()
	for range 1 + g.IntN(2) {
		resource := request.ResourceMetrics().AppendEmpty()
		resource.SetSchemaUrl(pick(g, "", "https://example.com/1"))
		g.attributes(resource.Resource().Attributes(), 10)
		for range 1 + g.IntN(2) {
			scope := resource.ScopeMetrics().AppendEmpty()
			scope.SetSchemaUrl(pick(g, "", "https://example.com/2"))
			scope.Scope().SetName(pick(g, "", "library"))
			scope.Scope().SetVersion(pick(g, "", "1.2"))
			g.attributes(scope.Scope().Attributes(), 3)
			for range 1 + g.IntN(4) {
				g.metric(scope.Metrics().AppendEmpty())
			}
		}
	}
	return request
}

func (g *generator) metric(m pmetric.Metric) {
	g.metrics++
	m.SetName(fmt.Sprintf(pick(g, "m%d.duration", "%dm", "m%d_total", "m%d__seconds", "größe:%d"), g.metrics))
	m.SetUnit(pick(g, "", "s", "1", "By/s", "{request}", "m°"))
	m.SetDescription(fmt.Sprint(g.metrics))
	g.attributes(m.Metadata(), 1)
	temporality := pick(g, delta, cumulative)
	switch g.IntN(5) {
	case 0:
		g.number(m.SetEmptyGauge().DataPoints().AppendEmpty())
	case 1:
		m.SetEmptySum().SetAggregationTemporality(temporality)
		m.Sum().SetIsMonotonic(g.flip())
		p := m.Sum().DataPoints().AppendEmpty()
		g.number(p)
		g.exemplars(p.Exemplars())
	case 2:
		m.SetEmptyHistogram().SetAggregationTemporality(temporality)
		g.explicit(m.Histogram().DataPoints().AppendEmpty())
	case 3:
		m.SetEmptyExponentialHistogram().SetAggregationTemporality(temporality)
		g.exponential(m.ExponentialHistogram().DataPoints().AppendEmpty())
	default:
		p := m.SetEmptySummary().DataPoints().AppendEmpty()
		g.common(p)
		p.SetCount(g.Uint64N(100))
		p.SetSum(g.NormFloat64())
		for _, quantile := range []float64{0, 0.99, 1}[g.IntN(4):] {
			q := p.QuantileValues().AppendEmpty()
			q.SetQuantile(quantile)
			q.SetValue(g.Float64())
		}
	}
}

type anyPoint interface {
	timed
	SetFlags(pmetric.DataPointFlags)
	Attributes() pcommon.Map
}

func (g *generator) common(p anyPoint) {
	during(p, -time.Duration(1+g.Int64N(1e12)), time.Second+time.Duration(g.Int64N(int64(7*time.Minute))))
	if g.IntN(4) == 0 {
		p.SetStartTimestamp(0)
	}
	p.SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(g.IntN(10) == 0))
	g.attributes(p.Attributes(), 6)
}

func (g *generator) number(p pmetric.NumberDataPoint) {
	g.common(p)
	if g.flip() {
		p.SetIntValue(g.Int64N(200) - 100)
	} else {
		p.SetDoubleValue(pick(g, 0, g.NormFloat64(), math.Inf(1)))
	}
}

func (g *generator) counts(dst pcommon.UInt64Slice, n int) (total uint64) {
	for range n {
		count := pick(g, 0, 0, g.Uint64N(1000))
		dst.Append(count)
		total += count
	}
	return total
}

func (g *generator) explicit(p pmetric.HistogramDataPoint) {
	g.common(p)
	p.ExplicitBounds().Append([]float64{-2, 0, 1e-7, 0.25, 1, 1e22}[g.IntN(7):]...)
	p.SetCount(g.counts(p.BucketCounts(), p.ExplicitBounds().Len()+1))
	if g.flip() {
		p.SetSum(g.NormFloat64())
	}
	g.exemplars(p.Exemplars())
}

func (g *generator) exponential(p pmetric.ExponentialHistogramDataPoint) {
	g.common(p)
	p.SetScale(g.Int32N(25) - 4)
	p.Positive().SetOffset(g.Int32N(60) - 40)
	p.Negative().SetOffset(g.Int32N(60) - 40)
	p.SetZeroCount(g.Uint64N(3))
	p.SetCount(p.ZeroCount() + g.counts(p.Positive().BucketCounts(), g.IntN(40)) + g.counts(p.Negative().BucketCounts(), g.IntN(5)))
	if g.flip() {
		p.SetSum(g.NormFloat64())
	}
	g.exemplars(p.Exemplars())
}

// exemplars are in order of value, which Prometheus needs to find their buckets.
func (g *generator) exemplars(dst pmetric.ExemplarSlice) {
	for _, value := range []float64{-5, 0.25, 0.5, 1e23}[g.IntN(5):] {
		e := dst.AppendEmpty()
		e.SetDoubleValue(value)
		e.SetTimestamp(at(time.Duration(g.Int64N(1e9))))
		e.SetTraceID(pcommon.TraceID{3: byte(g.IntN(2))})
		e.SetSpanID(pcommon.SpanID{7: byte(g.IntN(2))})
		if g.flip() {
			e.FilteredAttributes().PutStr(pick(g, "user.id", otlpmap.TraceIDLabel), fmt.Sprintf("%0*d", pick(g, 1, 58, 59, 200), 7))
		}
	}
}
