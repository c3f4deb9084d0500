// Package record is the content of the log's records: settled samples, exemplars, and the series
// that they belong to.
//
// A record is a list of entries. Each begins with one uvarint: its Op in the low three bits, and
// above them the zigzagged distance from the previous entry's series number. Samples are tokens of
// one codec.Stream that runs through the record.
//
// A segment defines each series and its metadata before their first use in it, so that it can be
// read, and removed, alone. Numbers mean nothing outside their segment, and a later definition of a
// number replaces the earlier one.
package record

import (
	"encoding/binary"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// Op is the kind of an entry.
type Op uint8

const (
	// Newest is a sample after all others of its series.
	Newest Op = iota
	// Late is a sample that is not.
	Late
	// Amended replaces a sample whose start a late one changed.
	Amended
	// Series defines a series number by labels and a metadata number, which is 0 for none.
	Series
	// Metadata defines a metadata number.
	Metadata
	// Exemplar is an exemplar of a series.
	Exemplar
	// Previous gives a series' last sample with a value where the segment does not show it.
	Previous
	// Neighbours gives, for the Late or Amended entry that follows, the samples with a value before
	// and after it and the one that it replaces. Here and in Previous, a stale marker stands for none.
	Neighbours

	opBits = 3
)

// position is what one entry leaves for the next.
type position struct {
	series    uint32
	stream    codec.Stream
	histogram metric.Histogram
}

func (p *position) readToken(r *codec.Reader, s *metric.Sample) {
	p.stream.Next(r, s, p.histogram)
	if !s.Histogram.IsZero() {
		p.histogram = s.Histogram
	}
}

// Writer builds a record.
type Writer struct {
	entries
	// definitions repeats the Series, Metadata and Previous entries, on which later records depend.
	definitions entries
	content     wal.Content
	labels      labelWriter
}

// entries is a payload that is being written.
type entries struct {
	data []byte
	position
}

// Reset begins a new record.
func (w *Writer) Reset() {
	w.entries, w.definitions = entries{data: w.data[:0]}, entries{data: w.definitions.data[:0]}
	w.content, w.labels.previous = wal.Content{}, w.labels.previous[:0]
}

// Record is the record so far, as the log takes it.
func (w *Writer) Record() wal.Record {
	return wal.Record{Payload: w.data, Definitions: w.definitions.data, Content: w.content}
}

func (w *Writer) count(time int64) {
	c := &w.content
	if c.Samples == 0 {
		c.MinTime, c.MaxTime = time, time
	}
	c.Samples, c.MinTime, c.MaxTime = c.Samples+1, min(c.MinTime, time), max(c.MaxTime, time)
}

// Bytes is the record so far.
func (w *Writer) Bytes() []byte { return w.data }

func (w *entries) begin(op Op, series uint32) {
	distance := int64(series) - int64(w.series)
	w.data = binary.AppendUvarint(w.data, (uint64(distance<<1)^uint64(distance>>63))<<opBits|uint64(op))
	w.series = series
}

// Sample adds a Newest, Late, Amended or Previous entry.
func (w *Writer) Sample(op Op, series uint32, s *metric.Sample) {
	w.begin(op, series)
	w.token(s)
	switch op {
	case Newest, Late:
		w.count(s.Time)
	case Previous:
		w.definitions.begin(op, series)
		w.definitions.token(s)
	}
}

// Float is the fast path of Sample, for a Newest float that is no NaN and no delta, and has no doubt.
func (w *Writer) Float(series uint32, start, claim int64, flags metric.Flags, time int64, v float64) {
	w.begin(Newest, series)
	w.count(time)
	if st := &w.stream; st.Claim-st.Start == claim-start && st.Flags == flags && !st.Doubted {
		w.data = st.AppendStarted(w.data, start, time, v)
	} else {
		w.token(&metric.Sample{Start: start, Time: time, Value: v, Claim: claim, Flags: flags})
	}
}

// Neighbours adds a Neighbours entry. Any of the samples may be nil.
func (w *Writer) Neighbours(series uint32, previous, next, replaced *metric.Sample) {
	w.begin(Neighbours, series)
	w.token(previous)
	w.token(next)
	w.token(replaced)
}

func (w *entries) token(s *metric.Sample) {
	if s == nil {
		s = &metric.Sample{Time: w.stream.Time, Value: metric.StaleMarker()}
	}
	w.data = w.stream.Append(w.data, s, w.histogram)
	if !s.Histogram.IsZero() {
		w.histogram = s.Histogram
	}
}

// Series adds a Series entry. It keeps the labels' strings, but not the slice, until the next one.
func (w *Writer) Series(series uint32, ls []labels.Label, metadata uint32) {
	w.begin(Series, series)
	body := len(w.data)
	w.data = w.labels.append(binary.AppendUvarint(w.data, uint64(metadata)), ls)
	w.repeat(Series, series, body)
}

// Metadata adds a Metadata entry.
func (w *Writer) Metadata(number uint32, m *metric.Metadata) {
	w.begin(Metadata, w.series)
	body := len(w.data)
	w.data = codec.AppendMetadata(binary.AppendUvarint(w.data, uint64(number)), m, codec.AppendText[string])
	w.repeat(Metadata, w.series, body)
}

// repeat adds the last entry, whose body begins at an offset, to the definitions.
func (w *Writer) repeat(op Op, series uint32, body int) {
	w.definitions.begin(op, series)
	w.definitions.data = append(w.definitions.data, w.data[body:]...)
}

// Exemplar adds an Exemplar entry.
func (w *Writer) Exemplar(series uint32, e *exemplar.Exemplar) {
	w.begin(Exemplar, series)
	w.data = codec.AppendExemplar(w.data, e)
}

// Entry is a decoded entry. Only the fields that its Op uses are current.
type Entry struct {
	Op             Op
	Series         uint32
	Sample         metric.Sample
	Neighbours     [3]metric.Sample
	Labels         labels.Labels
	MetadataNumber uint32
	Metadata       metric.Metadata
	Exemplar       exemplar.Exemplar
}

// Read calls each with the entries of a record in turn, reusing the Entry.
func Read(payload []byte, each func(*Entry)) error {
	var (
		r       = codec.NewReader(payload)
		at      position
		e       Entry
		defined labelReader
		builder labels.ScratchBuilder
	)
	for r.Len() > 0 {
		head := r.Uvarint()
		distance := head >> opBits
		at.series += uint32(int64(distance>>1) ^ -int64(distance&1))
		e.Op, e.Series = Op(head&(1<<opBits-1)), at.series
		switch e.Op {
		case Newest, Late, Amended, Previous:
			at.readToken(&r, &e.Sample)
		case Neighbours:
			for i := range e.Neighbours {
				at.readToken(&r, &e.Neighbours[i])
			}
		case Series:
			e.MetadataNumber, e.Labels = uint32(r.Uvarint()), defined.read(&r)
		case Metadata:
			e.MetadataNumber, e.Metadata = uint32(r.Uvarint()), codec.ReadMetadata(&r, r.Text)
		case Exemplar:
			e.Exemplar = codec.ReadExemplar(&r, &builder)
		}
		if r.Err() == nil {
			each(&e)
		}
	}
	return r.Err()
}
