package exposition

import (
	"io"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
)

// EndOfPage is the last line of OpenMetrics text.
const EndOfPage = "# EOF\n"

// flushBytes is how much text a TextWriter collects before it writes.
const flushBytes = 64 << 10

var classicHelpEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`)

// TextWriter writes the lines of any of the three text formats. It knows their syntax only: the caller
// decides which lines a page has, and in what order.
type TextWriter struct {
	out    io.Writer
	format Format
	buffer []byte
	err    error
	// lineOpen is set while the last line lacks its line feed, and so can take more exemplars.
	lineOpen bool
	// seriesText is the text of series, kept for further lines of the same series.
	series     labels.Labels
	seriesText []byte
}

// NewTextWriter returns a writer whose page is complete once it is closed.
func NewTextWriter(out io.Writer, format Format) *TextWriter {
	return &TextWriter{out: out, format: format}
}

// Declare writes the TYPE line of a family, and the UNIT and HELP lines if it has those.
func (w *TextWriter) Declare(f Family) {
	name, help := f.NameIn(w.format), strings.ToValidUTF8(f.Help, "\uFFFD")
	if w.format == Text {
		if f.Type == model.MetricTypeUnknown {
			f.Type = "untyped"
		}
		w.comment("# HELP ", name, classicHelpEscaper.Replace(help))
		w.comment("# TYPE ", name, string(f.Type))
		return
	}
	w.comment("# TYPE ", name, string(f.Type))
	w.comment("# UNIT ", name, strings.ReplaceAll(f.Unit, "\n", " ")) // A unit has no escapes.
	w.comment("# HELP ", name, escaper.Replace(help))
}

func (w *TextWriter) comment(keyword, name, text string) {
	// No line may end in a carriage return, which has no escape.
	text = strings.TrimRight(text, "\r")
	if text == "" {
		return
	}
	w.endLine()
	dst := appendName(append(w.buffer, keyword...), name, model.LegacyValidation.IsValidMetricName(name))
	w.buffer = append(append(append(dst, ' '), text...), '\n')
}

// Sample writes the line of a float or, in OpenMetrics 2.0, of a native histogram.
func (w *TextWriter) Sample(s *Sample) {
	dst := w.beginLine(s.Labels)
	if s.Histogram.IsZero() {
		dst = appendNumber(dst, s.Value)
	} else {
		dst = append(appendNative(append(dst, '{'), s.Histogram), '}')
	}
	w.finishValue(dst, s)
}

// Created writes the start of a sample as its value. The sample must be named as a _created line.
func (w *TextWriter) Created(s *Sample) {
	dst := appendSeconds(w.beginLine(s.Labels), s.Start)
	w.finishValue(dst, &Sample{Time: s.Time, Timed: s.Timed})
}

// Composite writes a histogram or summary as one line of OpenMetrics 2.0. It may have both native and
// classic buckets. If the count or the sum is missing, so that the line is not valid, both are left out.
func (w *TextWriter) Composite(p *Point, kind model.MetricType) {
	dst := append(w.beginLine(p.Labels), '{')
	switch {
	case !p.Histogram.IsZero():
		dst = appendNative(dst, p.Histogram)
	case p.Count != nil && p.Sum != nil:
		dst = appendTotals(dst, kind, p.Count.Value, p.Sum.Value, appendNumber)
	}
	if p.Histogram.IsZero() || len(p.Buckets) > 0 {
		dst = appendBuckets(dst, kind, p.Buckets, func(dst []byte, s *Sample) []byte { return appendNumber(dst, s.Value) })
	}
	w.finishValue(append(dst, '}'), &p.Sample)
}

// Exemplar adds an exemplar to the sample that was just written. Prometheus text has none.
func (w *TextWriter) Exemplar(e *exemplar.Exemplar) {
	if w.format == Text {
		return
	}
	dst := append(w.buffer, " # {"...)
	first := len(dst)
	e.Labels.Range(func(l labels.Label) {
		if len(dst) > first {
			dst = append(dst, ',')
		}
		dst = appendTextLabel(dst, l)
	})
	dst = appendNumber(append(dst, "} "...), e.Value)
	if e.HasTs || w.format == OpenMetrics2 {
		dst = appendSeconds(append(dst, ' '), e.Ts)
	}
	w.buffer = dst
}

// beginLine returns the buffer with a new line in it, up to where the value goes.
func (w *TextWriter) beginLine(series labels.Labels) []byte {
	w.endLine()
	if w.seriesText == nil || !labels.Equal(series, w.series) {
		w.series, w.seriesText = series, append(appendSeries(w.seriesText[:0], series), ' ')
	}
	return append(w.buffer, w.seriesText...)
}

// finishValue takes the buffer back, and adds the times and exemplars that follow a value.
func (w *TextWriter) finishValue(dst []byte, s *Sample) {
	if s.Timed && w.format == Text {
		dst = strconv.AppendInt(append(dst, ' '), s.Time, 10)
	} else if s.Timed {
		dst = appendSeconds(append(dst, ' '), s.Time)
	}
	if s.Start != 0 && w.format == OpenMetrics2 {
		dst = appendSeconds(append(dst, " st@"...), s.Start)
	}
	w.buffer, w.lineOpen = dst, true
	for i := range s.Exemplars {
		w.Exemplar(&s.Exemplars[i])
	}
}

func (w *TextWriter) endLine() {
	if w.lineOpen {
		w.buffer, w.lineOpen = append(w.buffer, '\n'), false
	}
	if len(w.buffer) >= flushBytes {
		w.flush()
	}
}

func (w *TextWriter) flush() {
	if w.err == nil {
		_, w.err = w.out.Write(w.buffer)
	}
	w.buffer = w.buffer[:0]
}

// Err is the first error of writing. Nothing is written after it.
func (w *TextWriter) Err() error { return w.err }

// Close ends the page, and writes what is left of it.
func (w *TextWriter) Close() error {
	w.endLine()
	if w.format != Text {
		w.buffer = append(w.buffer, EndOfPage...)
	}
	w.flush()
	return w.err
}
