package compare

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/tools/printable"
)

// maxSpans is how many times of firing are shown for one mode in one episode.
const maxSpans = 3

var differenceNames = [differences]string{
	onlyExact:   "fires only in exact mode",
	onlyClassic: "fires only in classic mode",
	otherTimes:  "fires at other times",
}

// report writes the findings, and sums them up at the end.
type report struct {
	w io.Writer
	// err is the first error of w.
	err error
	// These count rules. One can be in several, if it was compared in part or lacks a metric.
	alerts, records, same, cannotDiffer, notCompared, lacking int
}

func (p *report) line(format string, args ...any) {
	_, err := fmt.Fprintln(p.w, printable.Line(fmt.Sprintf(format, args...)))
	p.err = cmp.Or(p.err, err)
}

func (p *report) begin(rules int, start, end time.Time) {
	p.line("Comparing classic with exact mode from %s to %s UTC. Rules: %d.", showTime(start.Truncate(time.Second)), showTime(end.Truncate(time.Second)), rules)
}

func (p *report) add(f *finding) {
	differs := f.values.differing > 0 || f.episodes.counts != [differences]int{}
	p.count(f, differs)
	if !differs && f.obstacle == nil && len(f.missing)+len(f.warnings) == 0 {
		return
	}
	p.line("")
	p.line("%s", f.rule)
	for _, name := range f.missing {
		p.line("  no such metric: %s", name)
	}
	p.writeEpisodes(f)
	p.writeValues(f)
	for _, warning := range f.warnings {
		p.line("  the server warns: %s", strings.TrimPrefix(warning, "PromQL warning: "))
	}
	if f.obstacle != nil {
		p.line("  not compared: %v", f.obstacle)
	}
}

func (p *report) count(f *finding, differs bool) {
	switch {
	case differs && f.rule.isAlert:
		p.alerts++
	case differs:
		p.records++
	case !f.dependsOnMode:
		p.cannotDiffer++
	case f.obstacle == nil:
		p.same++
	}
	if f.obstacle != nil {
		p.notCompared++
	}
	if len(f.missing) > 0 {
		p.lacking++
	}
}

func (p *report) writeEpisodes(f *finding) {
	for kind, listed := range f.episodes.listed {
		for _, e := range listed {
			p.line("  %s %s", labels.NewBuilder(e.labels).Del(model.AlertNameLabel).Labels(), differenceNames[kind])
			for mode, spans := range e.spans {
				if len(spans) > 0 {
					p.line("    %-7s  %s", modes[mode], showSpans(spans))
				}
			}
			p.writeLink(f.linker(e.labels, e.parted))
		}
		unlisted := f.episodes.counts[kind] - len(listed)
		if unlisted > 0 {
			p.line("  and %d more where it %s; a shorter period lists later ones", unlisted, differenceNames[kind])
		}
	}
}

func (p *report) writeValues(f *finding) {
	widest := f.values.widest
	if widest == nil {
		return
	}
	p.line("  %d of %d values differ, most of all %s at %s", f.values.differing, f.values.total, widest.labels, showTime(widest.at))
	for mode, value := range widest.values {
		shown := "no value"
		if widest.has[mode] {
			shown = strconv.FormatFloat(value, 'g', 12, 64)
		}
		p.line("    %-7s  %s", modes[mode], shown)
	}
	p.writeLink(f.linker(widest.labels, widest.at))
}

func (p *report) writeLink(link string) {
	if link != "" {
		p.line("    explain  %s", link)
	}
}

func (p *report) end() error {
	p.line("")
	p.line("Alerting rules that fire differently:  %d", p.alerts)
	p.line("Recording rules whose values differ:   %d", p.records)
	p.line("The same in both modes:                %d", p.same)
	p.line("Unaffected, as they count nothing:     %d", p.cannotDiffer)
	p.line("Not compared, or only in part:         %d", p.notCompared)
	p.line("Naming a metric that does not exist:   %d", p.lacking)
	return p.err
}

func showSpans(spans []span) string {
	var shown []string
	for _, s := range spans[:min(len(spans), maxSpans)] {
		until := "the end"
		if !s.resolved.IsZero() {
			until = showTime(s.resolved)
		}
		shown = append(shown, showTime(s.fired)+" to "+until)
	}
	if len(spans) > maxSpans {
		shown = append(shown, fmt.Sprintf("and %d more", len(spans)-maxSpans))
	}
	return strings.Join(shown, ", ")
}

// showTime writes a time in a form that --start and --end take.
func showTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05.999") }
