package page

import (
	"fmt"
	"sort"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// apply fills the empty batch with the plan's rows and the page's numbers.
func (w *work) apply(b *metric.Batch, p *plan) (Stats, error) {
	n, values, stats := len(p.rows), w.scanner.Values, p.stats
	b.Refs, b.Kinds, b.Values = resized(b.Refs, n), resized(b.Kinds, n), resized(b.Values, n)
	b.Starts, b.Times = resized(b.Starts, n), resized(b.Times, n)
	refs, kinds, floats, starts, times := b.Refs[:n], b.Kinds[:n], b.Values[:n], b.Starts[:n], b.Times[:n]
	w.describePage(b, p)
	var processStart int64
	if w.settings.ProcessStart {
		processStart = b.Page.ProcessStart
	}
	parts, fresh := p.parts, w.freshLabels

	for i := range p.rows {
		r := &p.rows[i]
		v, kind := values[r.slot], r.kind
		if r.flags&(native|converted) != 0 {
			var err error
			if parts, err = w.addHistogram(b, p, i, parts, &v); err != nil {
				return p.stats, err
			}
		}
		if v.Start == 0 && r.created != none {
			v.Start = exposition.CreatedStart(values[r.created].Value)
		}
		if v.Start != 0 && r.flags&untypedRow != 0 {
			kind = metric.Cumulative
		}
		if kind&(metric.Cumulative|metric.Guessed) == metric.Cumulative {
			if v.Start == 0 && processStart != 0 {
				v.Start, kind = processStart, kind|metric.Assumed
			}
			if stats.Counters++; v.Start != 0 {
				stats.CountersWithStart++
			}
		}
		refs[i], kinds[i], floats[i], starts[i], times[i] = r.ref, kind, v.Value, v.Start, v.Time
		if r.ref == 0 || r.flags&newMetadata != 0 {
			series := labels.EmptyLabels()
			if len(fresh) > 0 && fresh[0].row == i {
				series, fresh = fresh[0].labels, fresh[1:]
			}
			w.addSeries(b, p, i, series)
		}
	}
	w.addExemplars(b, p)
	return stats, nil
}

// describePage tells the store what the page shows of the target's process.
func (w *work) describePage(b *metric.Batch, p *plan) {
	r := w.reader
	r.pending.processStart = 0
	if len(p.rows) > 0 && p.processStart != none {
		r.pending.processStart = exposition.CreatedStart(w.scanner.Values[p.processStart].Value)
	}
	b.Policy, b.Page.Relays = w.settings.Policy, w.settings.HonorLabels
	b.Page.ProcessStart, b.Page.PreviousProcessStart, b.Page.Previous = r.pending.processStart, r.processStart, r.lastPage
}

// addHistogram adds the histogram of row i, mends its value, and returns the parts that are left.
func (w *work) addHistogram(b *metric.Batch, p *plan, i int, parts []classicPart, v *exposition.Value) (_ []classicPart, err error) {
	r := &p.rows[i]
	var h metric.Histogram
	if r.flags&converted != 0 {
		var own []classicPart
		own, parts = firstHistogram(parts)
		h, v.Start, err = w.convert(own, r.kind)
		v.Value = 0
	} else {
		natives := w.scanner.Natives
		h = natives[sort.Search(len(natives), func(i int) bool { return natives[i].Of >= int(r.slot) })].Histogram
	}
	if err == nil {
		err = w.settings.coarsen(h)
	}
	if err != nil {
		return nil, fmt.Errorf("histogram %.200q: %w", p.layout.entryOf(r.slot).owner.Family.Name, err)
	}
	b.Histograms = append(b.Histograms, metric.HistogramRow{Row: i, Histogram: h})
	return parts, nil
}

// addSeries names and describes row i. Its labels are worked out unless they are given.
func (w *work) addSeries(b *metric.Batch, p *plan, i int, series labels.Labels) {
	r := &p.rows[i]
	e := p.layout.entryOf(r.slot)
	if r.ref == 0 && series.IsEmpty() {
		series = w.labelsOf(w.format, &e, r.slot, r.flags)
	}
	described := metric.SeriesRow{Row: i, Labels: series}
	if e.owner != nil {
		described.Metadata = &e.owner.metadata
	} else {
		_ = w.series.ParseName(w.format, e.key) // It was parsed once already, when it was described.
		described.Metadata = &metric.Metadata{Family: strings.Clone(w.series.Name), Type: model.MetricTypeUnknown}
	}
	if r.flags&newborn != 0 && b.Kinds[i].Has(metric.Cumulative) {
		described.BornAfter = w.reader.lastPage
	}
	b.Series = append(b.Series, described)
}

// addStaleMarkers marks the series of the last stored page that have gone.
func (w *work) addStaleMarkers(b *metric.Batch, hasGone func(row int) bool) {
	if w.reader.absent {
		return
	}
	last := w.reader.plan
	w.points.reset(len(last.rows))
	for i := range last.rows {
		r := &last.rows[i]
		// A series with times of its own may have several rows.
		if r.flags&tracked == 0 || r.flags&stored == 0 || !hasGone(i) || w.points.add(r.series, 0) != none {
			continue
		}
		at := b.Add(r.ref, metric.Plain|metric.OnlyNewest, 0, w.now, metric.StaleMarker())
		if r.ref == 0 {
			e := last.layout.entryOf(r.slot)
			b.Series = append(b.Series, metric.SeriesRow{Row: at, Labels: w.labelsOf(last.layout.format, &e, r.slot, r.flags)})
		}
	}
}
