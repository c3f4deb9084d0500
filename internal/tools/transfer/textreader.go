package transfer

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

var scanOptions = exposition.Options{NativeHistograms: true, KeepClassic: true}

// textReader turns lines of OpenMetrics into records of a sorter. It reads both versions at once, as a
// file does not say which it is and the grammar of 2.0 includes that of 1.0.
type textReader struct {
	catalog *catalog
	sorter  *sorter
	horizon int64

	// ended is set by the line # EOF.
	ended     bool
	outOfTime int64

	scanner   exposition.Scanner
	parsed    exposition.Series
	lastKey   []byte
	exemplars []lineExemplar
	payload   []byte
}

// lineExemplar is an exemplar of one of a line's values.
type lineExemplar struct {
	exemplar.Exemplar
	of int
}

func (r *textReader) readLine(line []byte, number int64) error {
	trimmed := bytes.TrimSpace(line)
	var err error
	switch {
	case len(trimmed) == 0:
	case r.ended:
		err = errors.New("the file goes on after # EOF")
	case string(trimmed) == "# EOF":
		r.ended = true
	case bytes.HasPrefix(line, []byte("# HELP ")):
		err = r.readEntry(line, number)
	default:
		// Blanks at the end of a line mean something only in help.
		err = r.readEntry(append(bytes.TrimRight(line, " \t\n"), '\n'), number)
	}
	if err != nil && bytes.IndexByte(trimmed, '\r') >= 0 {
		err = fmt.Errorf("%w (a carriage return alone does not end a line: save the file with line feeds)", err)
	}
	if err != nil {
		return fmt.Errorf("line %d: %w: %.200q", number, err, trimmed)
	}
	return nil
}

func (r *textReader) readEntry(line []byte, number int64) error {
	s := &r.scanner
	s.Reset(line, exposition.OpenMetrics2, scanOptions)
	if !s.Next(r.lastKey) {
		// The scanner's own error has a place within the one line that it was given.
		return errors.Unwrap(s.Err())
	}
	if s.Shape.IsDeclaration() {
		return r.catalog.declare(s.Key)
	}
	r.lastKey = append(r.lastKey[:0], s.Key...)
	m, err := r.readExemplars()
	if err != nil {
		return err
	}
	shape, values := s.Shape, s.Values
	var histogram metric.Histogram
	if m.custom {
		if histogram, err = m.customHistogram(shape, values); err != nil {
			return err
		}
		shape, values = nil, values[:1]
	} else if shape.IsNative() {
		histogram = s.Natives[0].Histogram
	}
	targets, err := r.catalog.targets(s.Key, shape)
	if err != nil {
		return err
	}
	if t := targets[0]; t.role == exposition.Created {
		t.created.add(exposition.CreatedStart(values[0].Value), values[0].Time, s.Shape.IsTimed())
		return nil
	}
	if !s.Shape.IsTimed() {
		return errors.New("the sample has no timestamp, which an import needs")
	}
	for i, v := range values {
		sample := metric.Sample{Start: v.Start, Time: v.Time, Value: v.Value}
		if i == 0 && !histogram.IsZero() {
			sample.Value, sample.Histogram = 0, histogram
		}
		if targets[i].role == exposition.Quantile {
			sample.Start = 0
		}
		if err := m.apply(&sample); err != nil {
			return err
		}
		if !r.accepts(v.Time) {
			r.outOfTime++
			continue
		}
		r.payload = appendSamplePayload(r.payload[:0], &sample, number)
		if err := r.sorter.add(targets[i].series, v.Time, r.payload); err != nil {
			return err
		}
	}
	for i := range r.exemplars {
		if e := &r.exemplars[i]; r.accepts(e.Ts) {
			r.payload = appendExemplarPayload(r.payload[:0], &e.Exemplar)
			if err := r.sorter.add(targets[min(e.of, len(targets)-1)].series, e.Ts, r.payload); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *textReader) accepts(time int64) bool { return time >= earliest && time <= r.horizon }

// readExemplars fills r.exemplars with those of the line, and returns its mark apart.
func (r *textReader) readExemplars() (m mark, err error) {
	r.exemplars = r.exemplars[:0]
	for i := range r.scanner.Exemplars {
		raw := &r.scanner.Exemplars[i]
		ls, valid := r.parsed.ExemplarLabels(exposition.OpenMetrics2, raw)
		if _, repeated := ls.HasDuplicateLabelNames(); repeated || !valid {
			return m, errors.New("a label name of an exemplar is empty, repeated or not UTF-8")
		}
		e := exemplar.Exemplar{Labels: ls, Value: raw.Value, Ts: raw.Time, HasTs: raw.Timed}
		if !raw.Timed {
			e.Ts = r.scanner.Values[0].Time
		}
		if !ls.Has(markLabel) {
			r.exemplars = append(r.exemplars, lineExemplar{e, raw.Of})
		} else if m, err = readMark(&e); err != nil {
			return m, err
		}
	}
	return m, nil
}
