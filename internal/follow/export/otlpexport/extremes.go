package otlpexport

import "github.com/onset-metrics/onset/internal/format/otlpmap"

// extremes is the minimum and the maximum of the deltas that were summed since a start.
type extremes struct {
	Start int64
	Parts []part
}

// widenExtremes turns a delta's minimum and maximum into those of the sum that it was added to.
func (m *mapper) widenExtremes(p *dataPoint) {
	sofar, _ := m.Extremes.get(p.streamKey(), m.Clock)
	if sofar.Start != p.Lead.Start {
		sofar = extremes{Start: p.Lead.Start}
	}
	for _, which := range [...]otlpmap.Part{otlpmap.Min, otlpmap.Max} {
		own, best := find(p.Parts, part{Part: which}), find(sofar.Parts, part{Part: which})
		if own != nil && (best == nil || (which == otlpmap.Min) == (own.Value < best.Value)) {
			sofar.Parts = put(sofar.Parts, *own)
		} else if best != nil {
			p.Parts = put(p.Parts, *best)
		}
	}
	if len(sofar.Parts) > 0 {
		// Sums are forgotten sooner than this.
		m.Extremes.keep(p.streamKey(), sofar, m.Clock, idleLimit)
	}
}
