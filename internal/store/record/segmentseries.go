package record

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// segmentSeries is what a segment has defined so far, by the numbers that its entries use.
type segmentSeries struct {
	table *metric.SeriesTable
	// places holds one more than each series' number in the table, or 0 if it is not defined.
	places   paged.Array[uint32]
	metadata map[uint32]*metric.Metadata
	// texts lets metadata share what is equal. Each OTLP series has its own, with all of its resource.
	texts map[string]string
	// current counts the definitions that hold, and replaced those since the table was begun that no longer do.
	current, replaced int
}

func (d *segmentSeries) find(number uint32) (series metric.LoggedSeries, ok bool) {
	place := d.places.At(number)
	if place == nil || *place == 0 {
		return series, false
	}
	return d.table.At(*place - 1), true
}

func (d *segmentSeries) define(number uint32, ls labels.Labels, metadata uint32) {
	if d.table == nil {
		d.table = new(metric.SeriesTable)
	}
	place := d.places.Make(number)
	d.count(*place != 0)
	*place = d.table.Add(ls, d.metadata[metadata]).Number() + 1
}

func (d *segmentSeries) defineMetadata(number uint32, m metric.Metadata) {
	if d.metadata == nil {
		d.metadata, d.texts = map[uint32]*metric.Metadata{}, map[string]string{}
	}
	for _, text := range []*string{&m.Help, &m.Origin.Resource, &m.Origin.Scope, &m.Origin.Metric, &m.Origin.Attributes} {
		if shared, ok := d.texts[*text]; ok {
			*text = shared
		} else {
			d.texts[*text] = *text
		}
	}
	d.count(d.metadata[number] != nil)
	d.metadata[number] = &m
}

func (d *segmentSeries) count(replaces bool) {
	if replaces {
		d.replaced++
	} else {
		d.current++
	}
}

// compactIfDue moves the series to a new table once most definitions have been replaced. A segment may define
// a number any number of times, as when two senders disagree on a series' metadata.
func (d *segmentSeries) compactIfDue() {
	const tolerated = 1024
	if d.replaced <= d.current+tolerated {
		return
	}
	old := d.table
	d.table, d.texts, d.replaced = new(metric.SeriesTable), map[string]string{}, 0
	var builder labels.ScratchBuilder
	for number := range d.places.Len() {
		page := d.places.Page(number)
		if page == nil {
			continue
		}
		for i, place := range page {
			if place != 0 {
				series := old.At(place - 1)
				page[i] = d.table.Add(series.Borrow(&builder), series.Metadata()).Number() + 1
			}
		}
	}
}
