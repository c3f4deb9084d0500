package page

import (
	"time"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// A gauge passes for a start if it lies between September 2001 and a day after the scrape.
const (
	earliestStart = exposition.EarliestGaugeStart
	greatestSkew  = int64(24 * time.Hour / time.Millisecond)
)

// startsAreGauges reports whether a format has no _created lines of its own, so that clients
// write them as gauges.
func startsAreGauges(format exposition.Format) bool {
	return format == exposition.Text || format == exposition.Protobuf
}

func isPlausibleStart(value float64, now int64) bool {
	start := exposition.CreatedStart(value)
	return start >= earliestStart && start <= now+greatestSkew
}

// link ties an entry to others of its point.
type link struct {
	point uint64
	// created is the slot of the entry's start, or none.
	created int32
	// next is the entry with the next line of the same histogram or summary, or none.
	next int32
	// follows marks a line that is the next of another.
	follows bool
	// paired marks a _created line that gives a start.
	paired bool
}

func isPart(role exposition.Role) bool {
	return role == exposition.Bucket || role == exposition.Count || role == exposition.Sum
}

// link finds the start of each entry, and chains the lines of each histogram and summary.
func (w *work) link(p *plan) {
	w.links = resized(w.links, len(w.entries))
	var timed, created, parts int
	for i := range w.entries {
		e := &w.entries[i]
		w.links[i] = link{point: e.point, created: none, next: none}
		if e.role == exposition.Created {
			created++
		} else if isPart(e.role) {
			parts++
		}
		if e.shape.IsTimed() {
			timed++
		}
	}
	if timed > 0 && created+parts > 0 {
		w.separateRepeats(timed)
	}
	// Protobuf has gauges for starts where a gateway passes on text that it was sent.
	if created > 0 && (w.format != exposition.Protobuf || w.settings.TextNames) {
		w.pairStarts(p, created)
	}
	if parts > 0 {
		w.chainParts(parts)
	}
}

// separateRepeats handles pages that show a series at several times: the nth repeat of each line
// is of the nth point.
func (w *work) separateRepeats(timed int) {
	w.points.reset(timed)
	for i := range w.entries {
		if e := &w.entries[i]; e.shape.IsTimed() {
			repeats := w.points.get(e.hash) + 1
			w.points.swap(e.hash, repeats)
			if repeats > 0 {
				w.links[i].point = mix(e.point, uint64(repeats))
			}
		}
	}
}

func (w *work) pairStarts(p *plan, created int) {
	w.points.reset(created)
	for i := range w.entries {
		e := &w.entries[i]
		if e.role != exposition.Created {
			continue
		}
		if startsAreGauges(w.format) {
			plausible := isPlausibleStart(w.scanner.Values[e.slot].Value, w.now)
			p.gauges = append(p.gauges, startGauge{e.slot, plausible})
			if !plausible {
				continue
			}
		}
		w.links[i].next = w.points.add(w.links[i].point, int32(i))
	}
	for i := range w.entries {
		if w.entries[i].traits&counts != 0 {
			if line := w.points.get(w.links[i].point); line != none {
				w.links[i].created, w.links[line].paired = w.entries[line].slot, true
			}
		}
	}
	// A repeated _created line was left pointing at the first, whose fate it shares.
	for i := range w.links {
		if l := &w.links[i]; l.next != none {
			l.paired, l.next = w.links[l.next].paired, none
		}
	}
}

func (w *work) chainParts(parts int) {
	w.points.reset(parts)
	for i := range w.entries {
		if e := &w.entries[i]; isPart(e.role) && e.traits&counts != 0 {
			if previous := w.points.swap(mix(w.links[i].point, e.owner.familyHash), int32(i)); previous != none {
				w.links[previous].next, w.links[i].follows = int32(i), true
			}
		}
	}
}
