package transfer

import (
	"math"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// seriesWriter lays stored series out as OpenMetrics 2.0, a line a sample.
type seriesWriter struct {
	text *exposition.TextWriter
	// family was declared last, and the last TYPE line says linesAre.
	family   exposition.Family
	linesAre model.MetricType

	// The rest is of the current series.
	labels labels.Labels
	name   string
	own    exposition.Family
	// exemplars are those not yet written, in order of time.
	exemplars []exemplar.Exemplar
	previous  *starts.Point
	// hasLine is set once it has a line that exemplars can go on.
	hasLine bool
}

func (t *seriesWriter) beginSeries(ls labels.Labels, family exposition.Family) {
	t.labels, t.name = ls, ls.Get(model.MetricNameLabel)
	t.own, t.previous, t.hasLine = family, nil, false
}

func (t *seriesWriter) writeSamples(run *metric.Run) {
	for i := range run.Len() {
		s := run.At(i)
		t.declare(&s)
		t.text.Sample(&exposition.Sample{Labels: t.labels, Start: s.Start, Time: s.Time, Timed: true, Value: s.Value, Histogram: s.Histogram})
		t.hasLine = true
		t.writeExemplars(s.Time)
		if mark, needed := markOf(&s, t.previous); needed {
			t.text.Exemplar(&mark)
		}
		if s.HasValue() {
			if t.previous == nil {
				t.previous = new(starts.Point)
			}
			*t.previous = starts.PointOf(&s)
		}
	}
}

// declare makes the declarations suit a sample. The store holds the parts of classic histograms and
// summaries as series of their own, and stale markers in series of any type. OpenMetrics 2.0 has no
// such lines, so a further TYPE makes them plain numbers. It also keeps readers from respelling le.
func (t *seriesWriter) declare(s *metric.Sample) {
	family, linesAre := t.own, t.own.Type
	switch {
	case !s.Histogram.IsZero():
		linesAre = exposition.TypeOf(s.Histogram)
		if family.Name != t.name {
			family = exposition.Family{Name: t.name, Type: model.MetricTypeUnknown}
		}
	case linesAre == model.MetricTypeGauge, linesAre == model.MetricTypeCounter && s.Value >= 0:
	default:
		linesAre = model.MetricTypeUnknown
	}
	if family != t.family {
		t.family = family
		if family.Type == model.MetricTypeUnknown {
			family.Type = linesAre
		}
		t.text.Declare(family)
		t.linesAre = family.Type
	}
	if linesAre != t.linesAre && family.Name != "" {
		t.text.Declare(exposition.Family{Name: family.Name, Type: linesAre})
		t.linesAre = linesAre
	}
}

func (t *seriesWriter) writeExemplars(until int64) {
	for n := 1; n < exposition.MaxParts/2 && len(t.exemplars) > 0 && t.exemplars[0].Ts <= until; n++ {
		t.text.Exemplar(&t.exemplars[0])
		t.exemplars = t.exemplars[1:]
	}
}

func (t *seriesWriter) endSeries() error {
	if t.hasLine {
		t.writeExemplars(math.MaxInt64)
	}
	return t.text.Err()
}
