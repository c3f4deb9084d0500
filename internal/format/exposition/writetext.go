package exposition

import (
	"bufio"
	"cmp"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// EarliestGaugeStart is the first time, in September 2001, at which a gauge passes for a start.
const EarliestGaugeStart = 1e12

var classicHelpEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`)

// textWriter writes the three text formats.
type textWriter struct {
	out    *bufio.Writer
	format Format
	// taken holds the names in use, which _created lines must keep clear of.
	taken   map[string]bool
	builder labels.ScratchBuilder
	err     error
}

func writeText(out *bufio.Writer, format Format, families []*pageFamily) error {
	w := textWriter{out: out, format: format, taken: make(map[string]bool, len(families))}
	for _, f := range families {
		w.taken[f.Name] = true
	}
	for _, f := range families {
		if w.family(f); w.err != nil {
			return w.err
		}
	}
	if format != Text {
		w.write([]byte(EndOfPage))
	}
	return w.err
}

// write needs to keep only the last error, since a bufio.Writer repeats its first.
func (w *textWriter) write(text []byte) { _, w.err = w.out.Write(text) }

func (w *textWriter) family(f *pageFamily) {
	w.declare(f.Family)
	if w.format == OpenMetrics2 {
		for _, s := range f.samples {
			w.line(s)
		}
		for i := range f.classic {
			w.composite(&f.classic[i], f.Type)
		}
		return
	}

	createdName := w.claimCreatedName(f)
	var gauges []Sample
	addStart := func(s *Sample) {
		if createdName == "" || s.Start == 0 || w.format == Text && s.Start < EarliestGaugeStart {
			return
		}
		created := *s
		created.Labels = relabelled(s.Labels, createdName, labels.Label{}, &w.builder)
		if w.format == Text {
			gauges = append(gauges, created)
		} else {
			w.createdLine(&created)
		}
	}
	for _, s := range f.samples {
		w.line(s)
		addStart(s)
	}
	for i := range f.classic {
		p := &f.classic[i]
		for _, part := range p.parts {
			w.line(part.Sample)
		}
		w.line(p.count)
		w.line(p.sum)
		addStart(&p.Sample)
	}
	if len(gauges) > 0 {
		w.declare(Family{Name: createdName, Type: model.MetricTypeGauge})
	}
	for i := range gauges {
		w.createdLine(&gauges[i])
	}
}

// claimCreatedName returns "" if the family can have no _created lines.
func (w *textWriter) claimCreatedName(f *pageFamily) string {
	name := stemOf(f.Family) + "_created"
	if w.taken[name] || f.Type != model.MetricTypeCounter && len(f.classic) == 0 {
		return ""
	}
	w.taken[name] = true
	return name
}

// stemOf is the family's name in OpenMetrics 1.0.
func stemOf(f Family) string { return cmp.Or(strings.TrimSuffix(f.Name, wholeSuffix(f.Type)), f.Name) }

func (w *textWriter) declare(f Family) {
	dst := w.out.AvailableBuffer()
	switch w.format {
	case Text:
		if f.Help = strings.TrimRight(f.Help, "\r"); f.Help != "" {
			dst = appendName(append(dst, "# HELP "...), f.Name, model.LegacyValidation.IsValidMetricName(f.Name))
			dst = append(append(append(dst, ' '), classicHelpEscaper.Replace(strings.ToValidUTF8(f.Help, "\uFFFD"))...), '\n')
		}
		if f.Help, f.Unit = "", ""; f.Type == model.MetricTypeUnknown {
			f.Type = "untyped"
		}
	case OpenMetrics1:
		// Prometheus looks for the unit at the end of a name as it is written, so not within quotes.
		if f.Name = stemOf(f); !strings.HasSuffix(f.Name, "_"+f.Unit) || !model.LegacyValidation.IsValidMetricName(f.Name) {
			f.Unit = ""
		}
	default:
		if !IsValidUnit(f.Unit) {
			f.Unit = ""
		}
	}
	w.write(AppendFamily(dst, f))
}

func (w *textWriter) line(s *Sample) {
	dst := AppendSeries(w.out.AvailableBuffer(), s.Labels)
	if s.Histogram.IsZero() {
		w.end(AppendValue(dst, s.Value), s)
	} else {
		w.end(AppendHistogram(dst, s.Histogram), s)
	}
}

func (w *textWriter) createdLine(s *Sample) {
	w.end(appendSeconds(append(AppendSeries(w.out.AvailableBuffer(), s.Labels), ' '), s.Start), s)
}

func (w *textWriter) composite(p *classicPoint, kind model.MetricType) {
	dst := AppendSeries(w.out.AvailableBuffer(), p.Labels)
	dst = appendNumber(append(dst, " {count:"...), p.count.Value)
	dst = appendNumber(append(dst, ",sum:"...), p.sum.Value)
	if kind == model.MetricTypeSummary {
		dst = append(dst, ",quantile:["...)
	} else {
		dst = append(dst, ",bucket:["...)
	}
	for i, part := range p.parts {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendNumber(append(appendNumber(dst, part.bound), ':'), part.Value)
	}
	w.end(append(dst, "]}"...), &p.Sample)
}

// end writes a line that lacks only its times.
func (w *textWriter) end(dst []byte, s *Sample) {
	if s.Timed && w.format == Text {
		dst = strconv.AppendInt(append(dst, ' '), s.Time, 10)
	} else if s.Timed {
		dst = appendSeconds(append(dst, ' '), s.Time)
	}
	if s.Start != 0 && w.format == OpenMetrics2 {
		dst = appendSeconds(append(dst, " st@"...), s.Start)
	}
	w.write(append(dst, '\n'))
}
