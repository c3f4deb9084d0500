package transfer

import (
	"io"
	"math"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

const writeBytes = 64 << 10

// textWriter writes series as OpenMetrics 2.0, a line a sample.
type textWriter struct {
	w      io.Writer
	buffer []byte
	err    error
	// family was declared last, and the last TYPE line says linesAre.
	family   exposition.Family
	linesAre model.MetricType

	// The rest is of the current series.
	name, key []byte
	own       exposition.Family
	// exemplars are those not yet written, in order of time.
	exemplars []exemplar.Exemplar
	previous  *starts.Point
	// lineOpen is set while the last line lacks its line feed, and so can take more exemplars.
	lineOpen bool
}

func (t *textWriter) beginSeries(ls labels.Labels, family exposition.Family) {
	t.name, t.key = append(t.name[:0], ls.Get(model.MetricNameLabel)...), exposition.AppendSeries(t.key[:0], ls)
	t.own, t.previous = family, nil
}

func (t *textWriter) writeSamples(run *metric.Run) {
	for i := range run.Len() {
		s := run.At(i)
		t.endLine()
		t.declare(&s)
		if t.buffer = append(t.buffer, t.key...); s.Histogram.IsZero() {
			t.buffer = exposition.AppendValue(t.buffer, s.Value)
		} else {
			t.buffer = exposition.AppendHistogram(t.buffer, s.Histogram)
		}
		t.buffer, t.lineOpen = exposition.AppendStamp(t.buffer, s.Time, s.Start), true
		t.writeExemplars(s.Time)
		if mark, needed := markOf(&s, t.previous); needed {
			t.buffer = exposition.AppendExemplar(t.buffer, &mark)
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
func (t *textWriter) declare(s *metric.Sample) {
	family, linesAre := t.own, t.own.Type
	switch {
	case !s.Histogram.IsZero():
		if linesAre = exposition.TypeOf(s.Histogram); family.Name != string(t.name) {
			family = exposition.Family{Name: string(t.name), Type: model.MetricTypeUnknown}
		}
	case linesAre == model.MetricTypeGauge, linesAre == model.MetricTypeCounter && s.Value >= 0:
	default:
		linesAre = model.MetricTypeUnknown
	}
	if family != t.family {
		if t.family = family; family.Type == model.MetricTypeUnknown {
			family.Type = linesAre
		}
		t.buffer, t.linesAre = exposition.AppendFamily(t.buffer, family), family.Type
	}
	if linesAre != t.linesAre && family.Name != "" {
		t.buffer, t.linesAre = exposition.AppendFamily(t.buffer, exposition.Family{Name: family.Name, Type: linesAre}), linesAre
	}
}

func (t *textWriter) writeExemplars(until int64) {
	for n := 1; n < exposition.MaxParts/2 && len(t.exemplars) > 0 && t.exemplars[0].Ts <= until; n++ {
		t.buffer, t.exemplars = exposition.AppendExemplar(t.buffer, &t.exemplars[0]), t.exemplars[1:]
	}
}

func (t *textWriter) endLine() {
	if t.lineOpen {
		t.buffer, t.lineOpen = append(t.buffer, '\n'), false
	}
	if len(t.buffer) >= writeBytes {
		t.flush()
	}
}

func (t *textWriter) endSeries() error {
	if t.lineOpen {
		t.writeExemplars(math.MaxInt64)
	}
	t.endLine()
	return t.err
}

func (t *textWriter) finish() error {
	t.buffer = append(t.buffer, exposition.EndOfPage...)
	t.flush()
	return t.err
}

func (t *textWriter) flush() {
	if t.err == nil {
		_, t.err = t.w.Write(t.buffer)
	}
	t.buffer = t.buffer[:0]
}
