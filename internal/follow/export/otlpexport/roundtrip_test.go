package otlpexport

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
)

// generator makes the reports of well-behaved sources. It leaves out only what docs/otlp-export.md
// lists as not surviving.
type generator struct {
	*rand.Rand
	delta bool
	// streams are requests of one point, which next changes for each report.
	streams []*generatedStream
}

type generatedStream struct {
	request pmetric.Metrics
	point   anyPoint
	// fill gives the point values that grow with n.
	fill      func(n uint64)
	clear     func()
	exemplars func() pmetric.ExemplarSlice
	delta     bool
	start     int64
	n         uint64
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) flip() bool { return g.IntN(2) == 0 }

func (g *generator) attributes(dst pcommon.Map, most int) {
	keys := []string{"service.name", "service.namespace", "job", "instance", "a.b", "a_b", "_x", "9z", "größe", "le", "quantile", "otel_scope_name", "__name__"}
	for _, i := range g.Perm(len(keys))[:g.IntN(most+1)] {
		value := pick[any](g, "text", "", "é\n\"", int64(-7), int64(math.MaxInt64), 0.1, 3.0, math.Inf(-1), true, nil,
			[]byte{0, 255}, []any{int64(1), 1.0, "x"}, map[string]any{"k": []any{false}})
		_ = dst.PutEmpty(keys[i]).FromRaw(value)
	}
}

func (g *generator) addResource(id int) {
	template := pmetric.NewMetrics()
	resource := template.ResourceMetrics().AppendEmpty()
	resource.SetSchemaUrl(pick(g, "", "https://example.com/1"))
	g.attributes(resource.Resource().Attributes(), 6)
	resource.Resource().Attributes().PutInt("service.instance.id", int64(id))
	resource.Resource().SetDroppedAttributesCount(g.Uint32N(2))
	scope := resource.ScopeMetrics().AppendEmpty()
	scope.SetSchemaUrl(pick(g, "", "https://example.com/2"))
	scope.Scope().SetName(pick(g, "", "library"))
	scope.Scope().SetVersion(pick(g, "", "1.2"))
	g.attributes(scope.Scope().Attributes(), 3)
	for i := range 12 {
		s := &generatedStream{request: pmetric.NewMetrics(), start: millis(-1 - g.IntN(100))}
		template.CopyTo(s.request)
		m := s.request.ResourceMetrics().At(0).ScopeMetrics().At(0).Metrics().AppendEmpty()
		m.SetName(fmt.Sprintf(pick(g, "m%d.duration", "%dm", "m%d_total", "größe:%d", "m%d_count"), i))
		m.SetUnit(pick(g, "", "s", "1", "By/s", "{request}"))
		m.SetDescription(pick(g, "", "Says\nwhat it is."))
		g.attributes(m.Metadata(), 1)
		g.shape(s, m)
		g.attributes(s.point.Attributes(), 5)
		g.streams = append(g.streams, s)
	}
}

func (g *generator) shape(s *generatedStream, m pmetric.Metric) {
	temporality := pmetric.AggregationTemporalityCumulative
	if s.delta = g.delta; g.delta {
		temporality = pmetric.AggregationTemporalityDelta
	}
	switch g.IntN(5) {
	case 0:
		s.delta = false
		g.number(s, m.SetEmptyGauge().DataPoints().AppendEmpty(), pick(g, 1, -1))
	case 1:
		sign := pick(g, 1, -1)
		m.SetEmptySum().SetAggregationTemporality(temporality)
		m.Sum().SetIsMonotonic(sign > 0)
		g.number(s, m.Sum().DataPoints().AppendEmpty(), sign)
	case 2:
		m.SetEmptyHistogram().SetAggregationTemporality(temporality)
		p := m.Histogram().DataPoints().AppendEmpty()
		p.ExplicitBounds().Append([]float64{-2, 0, 1e-7, 0.25, 1, 1e22}[g.IntN(7):]...)
		weights, totals := g.weights(p.ExplicitBounds().Len()+1), g.totals(p)
		bucketless := p.ExplicitBounds().Len() == 0 && g.flip()
		s.point, s.exemplars = p, p.Exemplars
		s.fill = func(n uint64) {
			if p.SetCount(scale(p.BucketCounts(), weights, n)); bucketless {
				p.BucketCounts().FromRaw(nil)
			}
			totals(n)
		}
		s.clear = func() { s.fill(0); p.RemoveSum(); p.RemoveMin(); p.RemoveMax() }
	case 3:
		m.SetEmptyExponentialHistogram().SetAggregationTemporality(temporality)
		p := m.ExponentialHistogram().DataPoints().AppendEmpty()
		p.SetScale(g.Int32N(13) - 4)
		p.SetZeroThreshold(pick(g, 0, 1e-200))
		p.Positive().SetOffset(g.Int32N(30) - 20)
		positive, negative, totals := slices.Concat([]uint64{1}, g.weights(20), []uint64{2}), pick(g, nil, []uint64{3, 0, 1}), g.totals(p)
		s.point, s.exemplars = p, p.Exemplars
		s.fill = func(n uint64) {
			p.SetZeroCount(n / 2)
			p.SetCount(n/2 + scale(p.Positive().BucketCounts(), positive, n) + scale(p.Negative().BucketCounts(), negative, n))
			totals(n)
		}
	default:
		p := m.SetEmptySummary().DataPoints().AppendEmpty()
		for _, quantile := range []float64{0, 0.99, 1}[g.IntN(4):] {
			p.QuantileValues().AppendEmpty().SetQuantile(quantile)
		}
		s.point, s.delta = p, false
		s.fill = func(n uint64) {
			p.SetCount(n)
			p.SetSum(float64(n) * 0.3)
			for _, q := range p.QuantileValues().All() {
				q.SetValue(g.Float64() * float64(n))
			}
		}
		s.clear = func() { s.fill(0) }
	}
}

func (g *generator) number(s *generatedStream, p pmetric.NumberDataPoint, sign int) {
	isInt := g.flip()
	s.point, s.exemplars = p, p.Exemplars
	s.fill = func(n uint64) {
		if p.SetDoubleValue(float64(sign) * float64(n) * 0.7); isInt {
			p.SetIntValue(int64(sign) * int64(n))
		}
	}
	s.clear = func() {
		empty := pmetric.NewNumberDataPoint()
		p.Attributes().CopyTo(empty.Attributes())
		empty.CopyTo(p)
	}
}

func (g *generator) weights(n int) (weights []uint64) {
	for range n {
		weights = append(weights, pick(g, 0, g.Uint64N(1000)))
	}
	return weights
}

func scale(dst pcommon.UInt64Slice, weights []uint64, n uint64) (total uint64) {
	dst.FromRaw(nil)
	for _, weight := range weights {
		dst.Append(weight * n)
		total += weight * n
	}
	return total
}

func (g *generator) totals(p anyHistogram) func(n uint64) {
	hasSum, hasExtremes := g.flip(), g.flip()
	return func(n uint64) {
		if hasSum {
			p.SetSum(float64(n) * 1.1)
		}
		if hasExtremes {
			p.SetMin(-g.Float64())
			p.SetMax(g.Float64())
		}
	}
}

// next adds the stream's next point to a request.
func (g *generator) next(dst pmetric.Metrics, s *generatedStream, report int) {
	time := millis(10*report) + g.Int64N(1000)
	if report > 0 && g.IntN(8) == 0 {
		s.start, s.n = millis(10*report-5), 0
	}
	stale := report > 0 && s.n > 0 && s.clear != nil && g.IntN(8) == 0
	if stale {
		s.clear()
	} else {
		s.n += 1 + g.Uint64N(50)
		s.fill(s.n)
	}
	s.point.SetFlags(pmetric.DefaultDataPointFlags.WithNoRecordedValue(stale))
	s.point.SetStartTimestamp(nanos(s.start))
	s.point.SetTimestamp(nanos(time))
	if s.delta && !stale {
		s.start = time
	}
	if s.exemplars != nil {
		s.exemplars().RemoveIf(func(pmetric.Exemplar) bool { return true })
		for i := 0; !stale && i < 2 && g.flip(); i++ {
			e := s.exemplars().AppendEmpty()
			e.SetDoubleValue(float64(i) - 0.5)
			e.SetTimestamp(nanos(time - 5 + int64(i)))
			e.SetTraceID(pcommon.TraceID{3: byte(g.IntN(2))})
			e.SetSpanID(pcommon.SpanID{7: byte(g.IntN(2))})
			if g.flip() {
				e.FilteredAttributes().PutStr("user.id", "7")
			}
		}
	}
	s.request.ResourceMetrics().At(0).CopyTo(dst.ResourceMetrics().AppendEmpty())
}

func pointsAsJSON(t *testing.T, request pmetric.Metrics) (points []string) {
	for _, single := range singles(request) {
		text, err := new(pmetric.JSONMarshaler).MarshalMetrics(single)
		require.NoError(t, err)
		points = append(points, string(text))
	}
	slices.Sort(points)
	return points
}

func TestOTLPGoesOutAsItCameIn(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			g := &generator{Rand: rand.New(rand.NewPCG(seed, 5)), delta: seed%2 == 0}
			b := newBridge(t, "temporality: "+map[bool]string{true: "delta", false: "cumulative"}[g.delta], fmt.Sprintf(
				"otlp: {translation_strategy: %s, convert_histograms_to_nhcb: %t, promote_all_resource_attributes: %t, promote_scope_metadata: %t}",
				pick(g, "UnderscoreEscapingWithSuffixes", "UnderscoreEscapingWithoutSuffixes", "NoUTF8EscapingWithSuffixes", "NoTranslation"), g.flip(), g.flip(), g.flip()))
			// The generator draws values with no regard for how believable their restarts are.
			b.store.SetStartRules(storetest.ForAll(metric.Trust))
			g.addResource(1)
			g.addResource(2)
			for report := 0; report < 6; {
				request := pmetric.NewMetrics()
				for last := report + g.IntN(3); report <= last; report++ {
					for _, s := range g.streams {
						g.next(request, s, report)
					}
				}
				b.push(request)
				want, got := pointsAsJSON(t, request), pointsAsJSON(t, b.export())
				for i := range min(len(want), len(got)) {
					require.Equal(t, want[i], got[i])
				}
				require.Len(t, got, len(want))
			}
			require.Empty(t, b.skipped)
		})
	}
}
