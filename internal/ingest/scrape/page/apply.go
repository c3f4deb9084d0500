package page

import (
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// spareRows leaves a batch room for the rows that its caller adds, so that it is not copied for them.
const spareRows = 16

// column returns a slice of length n, with any content.
func column[T any](s []T, n int) []T { return resized(s, n+spareRows)[:n] }

// apply fills the empty batch with the plan's rows and the page's numbers.
func (w *work) apply(b *metric.Batch, p *plan) (Stats, error) {
	n := len(p.rows)
	if err := w.need(n * batchRowBytes); err != nil {
		return p.stats, err
	}
	b.Refs, b.Kinds, b.Values = column(b.Refs, n), column(b.Kinds, n), column(b.Values, n)
	b.Starts, b.Times = column(b.Starts, n), column(b.Times, n)
	w.describePage(b, p)

	flags, unnamed := w.fillColumns(b, p)
	if flags&(native|converted) != 0 {
		if err := w.addHistograms(b, p); err != nil {
			return p.stats, err
		}
	}
	stats := p.stats
	stats.Counters, stats.CountersWithStart = w.completeStarts(b, p)
	if unnamed > 0 || flags&newMetadata != 0 {
		if err := w.addSeries(b, p, unnamed); err != nil {
			return p.stats, err
		}
	}
	w.addExemplars(b, p)
	return stats, nil
}

// fillColumns gives each row its entry's numbers. It returns the flags of all rows together, and how many
// have no ref, so that a steady page needs no look at each row for what is rare.
func (w *work) fillColumns(b *metric.Batch, p *plan) (flags rowFlags, unnamed int) {
	rows, values := p.rows, w.scanner.Values
	n := len(rows)
	refs, kinds, floats, starts, times := b.Refs[:n], b.Kinds[:n], b.Values[:n], b.Starts[:n], b.Times[:n]
	for i := range rows {
		r := &rows[i]
		v := &values[r.slot]
		refs[i], kinds[i] = r.ref, r.kind
		floats[i], starts[i], times[i] = v.Value, v.Start, v.Time
		flags |= r.flags
		if r.ref == 0 {
			unnamed++
		}
	}
	return flags, unnamed
}

// completeStarts gives rows the starts of their _created lines or of the process, and counts the counters.
func (w *work) completeStarts(b *metric.Batch, p *plan) (counters, withStart int) {
	rows, values := p.rows, w.scanner.Values
	kinds, starts := b.Kinds[:len(rows)], b.Starts[:len(rows)]
	for i, slot := range p.created {
		if slot != none && starts[i] == 0 {
			starts[i] = exposition.CreatedStart(values[slot].Value)
		}
	}
	var processStart int64
	if w.settings.ProcessStart {
		processStart = b.Page.ProcessStart
	}
	for i, start := range starts {
		if start != 0 && rows[i].flags&untypedRow != 0 {
			kinds[i] = metric.Cumulative
		}
		if kinds[i]&(metric.Cumulative|metric.Guessed) != metric.Cumulative {
			continue
		}
		counters++
		if start != 0 {
			withStart++
		} else if processStart != 0 {
			withStart++
			starts[i] = processStart
			kinds[i] |= metric.Assumed
		}
	}
	return counters, withStart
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

// addHistograms adds the native histograms, and mends the rows of those that are converted.
func (w *work) addHistograms(b *metric.Batch, p *plan) (err error) {
	parts, natives := p.parts, w.scanner.Natives
	for i := range p.rows {
		r := &p.rows[i]
		var h metric.Histogram
		switch {
		case r.flags&converted != 0:
			var own []classicPart
			own, parts = firstHistogram(parts)
			if err := w.need(histogramBytes + len(own)*bucketBytes); err != nil {
				return err
			}
			h, b.Starts[i], err = w.convert(own, r.kind)
			b.Values[i] = 0
		case r.flags&native != 0:
			h = natives[sort.Search(len(natives), func(i int) bool { return natives[i].Of >= int(r.slot) })].Histogram
		default:
			continue
		}
		if err == nil {
			err = w.settings.coarsen(h)
		}
		if err != nil {
			return fmt.Errorf("histogram %.200q: %w", p.layout.entryOf(r.slot).owner.Family.Name, err)
		}
		b.Histograms = append(b.Histograms, metric.HistogramRow{Row: i, Histogram: h})
	}
	return nil
}

// addSeries names the rows that have no ref, and describes them and those whose metadata changed.
func (w *work) addSeries(b *metric.Batch, p *plan, unnamed int) error {
	fresh := w.freshLabels
	if err := w.need((unnamed - len(fresh)) * namedRowBytes); err != nil {
		return err
	}
	b.Series = slices.Grow(b.Series, unnamed+spareRows)
	for i := range p.rows {
		r := &p.rows[i]
		if r.ref != 0 && r.flags&newMetadata == 0 {
			continue
		}
		e := p.layout.entryOf(r.slot)
		described := metric.SeriesRow{Row: i, Metadata: w.metadataOf(&e)}
		if len(fresh) > 0 && fresh[0].row == i {
			described.Labels, fresh = fresh[0].labels, fresh[1:]
		} else if r.ref == 0 {
			described.Labels = w.labelsOf(w.format, &e, r.slot, r.flags)
			if err := w.need(labelBytes(described.Labels)); err != nil {
				return err
			}
		}
		if r.flags&newborn != 0 && b.Kinds[i].Has(metric.Cumulative) {
			described.BornAfter = w.reader.lastPage
		}
		b.Series = append(b.Series, described)
	}
	return nil
}

func (w *work) metadataOf(e *entry) *metric.Metadata {
	if e.owner != nil {
		return &e.owner.metadata
	}
	_ = w.series.ParseName(w.format, e.key) // It was parsed once already, when it was described.
	if w.undeclared == nil || w.undeclared.Family != w.series.Name {
		w.undeclared = &metric.Metadata{Family: strings.Clone(w.series.Name), Type: model.MetricTypeUnknown}
	}
	return w.undeclared
}

// addStaleMarkers marks the series of the last stored page that have gone. It waits its turn for memory,
// but goes on without it, since the series would otherwise seem to last.
func (w *work) addStaleMarkers(b *metric.Batch, hasGone func(row int) bool) {
	if w.reader.absent {
		return
	}
	last := w.reader.plan
	w.gone = w.gone[:0]
	for i := range last.rows {
		if last.rows[i].flags&(tracked|stored) == tracked|stored && hasGone(i) {
			w.gone = append(w.gone, int32(i))
		}
	}
	_ = w.need(len(w.gone) * (tableBytes + batchRowBytes))
	w.points.reset(len(w.gone))
	for _, i := range w.gone {
		r := &last.rows[i]
		// A series with times of its own may have several rows.
		if w.points.add(r.series, 0) != none {
			continue
		}
		at := b.Add(r.ref, metric.Plain|metric.OnlyNewest, 0, w.now, metric.StaleMarker())
		if r.ref == 0 {
			e := last.layout.entryOf(r.slot)
			b.Series = append(b.Series, metric.SeriesRow{Row: at, Labels: w.labelsOf(last.layout.format, &e, r.slot, r.flags)})
		}
	}
}
