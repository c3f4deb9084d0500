package record

import (
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Decoder turns the records of one segment, in order from its first, into what followers see.
type Decoder struct {
	series   []knownSeries
	metadata map[uint32]*metric.Metadata
	record   metric.Record
	// kept holds the samples that the record's entries point to.
	kept       []metric.Sample
	neighbours [3]*metric.Sample
}

type knownSeries struct {
	*metric.LoggedSeries
	previous    metric.Sample
	hasPrevious bool
}

// Decode returns a record that is valid until the next call. Entries of series whose definition was
// lost to damage are left out.
func (d *Decoder) Decode(payload []byte) (*metric.Record, error) {
	d.record = metric.Record{Bytes: len(payload), Entries: d.record.Entries[:0], Exemplars: d.record.Exemplars[:0]}
	d.kept = d.kept[:0]
	return &d.record, Read(payload, d.take)
}

func (d *Decoder) take(e *Entry) {
	switch {
	case e.Op == Metadata:
		if d.metadata == nil {
			d.metadata = map[uint32]*metric.Metadata{}
		}
		d.metadata[e.MetadataNumber] = new(e.Metadata)
		return
	case e.Op == Series:
		if grow := int(e.Series) + 1 - len(d.series); grow > 0 {
			d.series = append(d.series, make([]knownSeries, grow)...)
		}
		d.series[e.Series] = knownSeries{LoggedSeries: &metric.LoggedSeries{Labels: e.Labels, Metadata: d.metadata[e.MetadataNumber]}}
		return
	case int(e.Series) >= len(d.series) || d.series[e.Series].LoggedSeries == nil:
		return
	}
	s := &d.series[e.Series]
	entry := metric.Entry{Series: s.LoggedSeries, Sample: e.Sample}
	switch e.Op {
	case Exemplar:
		d.record.Exemplars = append(d.record.Exemplars, metric.ExemplarEntry{Series: s.LoggedSeries, Exemplar: e.Exemplar})
	case Previous:
		s.previous, s.hasPrevious = e.Sample, e.Sample.HasValue()
	case Neighbours:
		for i := range e.Neighbours {
			d.neighbours[i] = d.keep(&e.Neighbours[i], e.Neighbours[i].HasValue())
		}
	case Newest:
		entry.Previous = d.keep(&s.previous, s.hasPrevious)
		if d.record.Entries = append(d.record.Entries, entry); e.Sample.HasValue() {
			s.previous, s.hasPrevious = e.Sample, true
		}
	default:
		if entry.Arrival = metric.Between; e.Op == Amended {
			entry.Arrival = metric.Amended
		}
		entry.Previous, entry.Next, entry.Replaced = d.neighbours[0], d.neighbours[1], d.neighbours[2]
		d.record.Entries, d.neighbours = append(d.record.Entries, entry), [3]*metric.Sample{}
	}
}

// keep returns a copy that lasts as long as the record. Growing leaves earlier copies where they are.
func (d *Decoder) keep(s *metric.Sample, present bool) *metric.Sample {
	if !present {
		return nil
	}
	d.kept = append(d.kept, *s)
	return &d.kept[len(d.kept)-1]
}
