package remotewrite

import (
	"errors"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/format/provenance"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// histogramBytes is what a histogram costs beside its buckets, which take up to 8 times their encoding.
const histogramBytes = 256

var errEmptySeries = errors.New("the series has no samples, histograms or exemplars")

// target is the series that the current entry's rows go to. If it has no ref, its first row names it.
type target struct {
	push.Known
	series metric.SeriesRow
}

func (t *target) role() role { return role(t.Tag & (1<<roleBits - 1)) }

// addEntry adds as much of an entry as the batch has room for.
func (d *decoder) addEntry(e *entry, known push.Known) error {
	if !e.unfinished() && e.fault == nil {
		if d.layout.second {
			return d.refuse(push.InvalidPoint, 1, errEmptySeries)
		}
		return nil
	}
	to, err := target{Known: known}, e.fault
	if err == nil && (to.Ref == 0 || !d.version.unchanged(e, to.Tag>>roleBits)) {
		to, err = d.newTarget(e)
	}
	if err != nil {
		e.points, e.exemplars = nil, nil
		return d.refuse(push.InvalidLabels, max(e.pointCount+e.exemplarCount, 1), err)
	}

	b := &d.request.Batch
	first := b.Len()
	d.origins = append(d.origins, origin{row: first, number: e.number, labels: e.labels})
	if err := d.addPoints(e, &to); err != nil {
		return err
	}
	if to.role()&part != 0 && b.Len() > first {
		d.joinParts(first, to.Group)
	}
	if len(e.points) == 0 && len(e.exemplars) > 0 {
		return d.addExemplars(e, &to)
	}
	return nil
}

// joinParts joins the rows from first on to those of the series before, if that is of the same classic
// histogram or summary. A sender with several shards spreads the parts over requests, and then each stands alone.
func (d *decoder) joinParts(first int, group uint32) {
	b := &d.request.Batch
	if d.groupEnd == first && d.group == group && b.Times[first] == d.groupTime {
		b.Kinds[first] |= metric.Follows
	}
	for row := first + 1; row < b.Len(); row++ {
		b.Kinds[row] |= metric.Follows
	}
	d.group, d.groupEnd, d.groupTime = group, b.Len(), b.Times[first]
}

// newTarget builds the labels and metadata of a series that is not known as it is now.
func (d *decoder) newTarget(e *entry) (to target, err error) {
	if err := d.readPairs(e.labels); err != nil {
		return to, err
	}
	md, digest, err := d.version.describe(e, &d.pairs)
	if err != nil {
		return to, err
	}
	series, err := push.BuildLabels(&d.builder, d.pairs)
	if err != nil {
		return to, err
	}
	to.series, to.Tag = metric.SeriesRow{Labels: series, Metadata: md}, digest<<roleBits|uint32(roleOf(series, md))
	if to.role()&part != 0 {
		to.Group, d.text = groupOf(series, d.text)
	}
	return to, nil
}

// readPairs puts the labels of a series or exemplar in d.pairs, and pays for their text.
func (d *decoder) readPairs(message []byte) (err error) {
	if d.pairs, err = d.version.appendPairs(d.pairs[:0], message); err != nil {
		return err
	}
	size := 0
	for _, l := range d.pairs {
		size += len(l.Name) + len(l.Value)
	}
	if size > push.MaxLabelBytes {
		return push.ErrLabelsTooLong
	}
	return d.budget.spendText(size)
}

func (d *decoder) addRow(to *target, kind metric.Kind, p sampleMessage) int {
	b := &d.request.Batch
	row := b.Add(to.Ref, kind, p.start, p.time, p.value)
	if b.Settled {
		b.SetProvenance(row, new(provenance.Read(p.provenance, p.start)))
	}
	if to.Ref == 0 {
		to.series.Row = row
		b.Series = append(b.Series, to.series)
		d.request.RememberInGroup(d.entry.key, row, to.Tag, to.Group)
	}
	to.Ref = metric.SameSeries
	return row
}

// startOf is the start that a point has by its own field, or else by its series'.
func (d *decoder) startOf(p sampleMessage) int64 {
	if p.start != 0 && d.layout.second {
		return p.start
	}
	return d.entry.start
}

func (d *decoder) addPoints(e *entry, to *target) error {
	r := protobuf.Fields{Rest: e.points}
	for !d.full() && r.Next() {
		switch r.Tag() {
		case samplesTag:
			p, err := decodeSample(r.Bytes)
			if err != nil {
				return err
			}
			p.start = d.startOf(p)
			kind := to.role().floatKind(p.start)
			if value.IsStaleNaN(p.value) {
				kind, p.start = metric.Plain, 0
			}
			d.addRow(to, kind, p)
		case d.layout.histograms:
			if err := d.addHistogram(r.Bytes, to); err != nil {
				return err
			}
		}
	}
	e.points = r.Rest
	return nil
}

func (d *decoder) addHistogram(message []byte, to *target) (err error) {
	if len(message) > maxHistogramBytes {
		return d.refuse(push.InvalidHistogram, 1, errHistogramTooLarge)
	}
	size := histogramBytes + 8*len(message)
	d.histogramSize += size
	if err := d.budget.spend(size); err != nil {
		return err
	}
	p := &d.histogram
	if err := p.decode(message); err != nil {
		return err
	}
	if p.isStale() {
		row := d.addRow(to, metric.Plain, sampleMessage{time: p.time, value: metric.StaleMarker()})
		d.histogramRows = append(d.histogramRows, row)
		return nil
	}
	h, err := p.build(&d.arena)
	if err != nil {
		return d.refuse(push.InvalidHistogram, 1, err)
	}
	p.start = d.startOf(p.sampleMessage)
	row := d.addRow(to, to.role().histogramKind(p.start, p.whole.CounterResetHint == histogram.GaugeType), p.sampleMessage)
	d.histogramRows = append(d.histogramRows, row)
	d.request.Batch.Histograms = append(d.request.Batch.Histograms, metric.HistogramRow{Row: row, Histogram: h, IsValid: true, IsBorrowed: h.Int != nil})
	return nil
}
