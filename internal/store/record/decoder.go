package record

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Decoder turns the records of one segment, in order from its first, into what followers see.
type Decoder struct {
	defined  segmentSeries
	previous previousSamples

	record metric.Record
	// kept holds the samples that the record's entries point to.
	kept       []metric.Sample
	neighbours [3]*metric.Sample
}

// Decode returns a record that is valid until the next call. Entries of series whose definition was
// lost to damage are left out.
func (d *Decoder) Decode(payload []byte) (*metric.Record, error) {
	d.defined.compactIfDue()
	d.record = metric.Record{
		Bytes: len(payload), Entries: metric.Emptied(d.record.Entries), Exemplars: metric.Emptied(d.record.Exemplars),
	}
	d.kept, d.neighbours = metric.Emptied(d.kept), [3]*metric.Sample{}
	return &d.record, Read(payload, d.take)
}

func (d *Decoder) take(e *Entry) {
	switch e.Op {
	case Metadata:
		d.defined.defineMetadata(e.MetadataNumber, e.Metadata)
		return
	case Series:
		d.defined.define(e.Series, e.Labels, e.MetadataNumber)
		d.previous.forget(e.Series)
		return
	}
	series, ok := d.defined.find(e.Series)
	if !ok {
		return
	}
	switch e.Op {
	case Exemplar:
		d.record.Exemplars = append(d.record.Exemplars, metric.ExemplarEntry{Series: series, Exemplar: e.Exemplar})
	case Previous:
		d.previous.forget(e.Series)
		d.previous.set(e.Series, &e.Sample)
	case Neighbours:
		for i := range e.Neighbours {
			d.neighbours[i] = nil
			if e.Neighbours[i].HasValue() {
				d.neighbours[i] = d.newSample()
				*d.neighbours[i] = e.Neighbours[i]
			}
		}
	case Newest:
		entry := d.newEntry(series, metric.Newest, &e.Sample)
		previous := d.newSample()
		if d.previous.get(e.Series, previous) {
			entry.Previous = previous
		}
		d.previous.set(e.Series, &e.Sample)
	default:
		arrival := metric.Between
		if e.Op == Amended {
			arrival = metric.Amended
		}
		entry := d.newEntry(series, arrival, &e.Sample)
		entry.Previous, entry.Next, entry.Replaced = d.neighbours[0], d.neighbours[1], d.neighbours[2]
		d.neighbours = [3]*metric.Sample{}
	}
}

func (d *Decoder) newEntry(series metric.LoggedSeries, arrival metric.Arrival, s *metric.Sample) *metric.Entry {
	d.record.Entries = append(d.record.Entries, metric.Entry{Series: series, Arrival: arrival, Sample: *s})
	return &d.record.Entries[len(d.record.Entries)-1]
}

// newSample returns one that lasts as long as the record. Growing leaves the earlier ones where they are.
func (d *Decoder) newSample() *metric.Sample {
	if len(d.kept) == cap(d.kept) {
		// The entries keep each outgrown buffer in memory, so there should be few.
		d.kept = slices.Grow(d.kept, len(d.kept))
	}
	d.kept = append(d.kept, metric.Sample{})
	return &d.kept[len(d.kept)-1]
}
