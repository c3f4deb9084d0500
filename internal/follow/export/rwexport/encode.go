package rwexport

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	writev2 "github.com/prometheus/prometheus/prompb/io/prometheus/write/v2"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/format/provenance"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// The numbers of fields. Those without a version are the same in both.
const (
	v1RequestSeries, v1RequestMetadata    = 1, 3
	v1SeriesExemplars, v1SeriesHistograms = 3, 4
	v1LabelName, v1LabelValue             = 1, 2
	v2RequestSymbols, v2RequestSeries     = 4, 5
	v2SeriesHistograms, v2SeriesExemplars = 3, 4
	v2SeriesMetadata, v2SampleStart       = 5, 3
	v2MetaType, v2MetaHelp, v2MetaUnit    = 1, 3, 4
	seriesLabels, seriesSamples           = 1, 2
	sampleValue, sampleTime               = 1, 2
	exemplarValue, exemplarTime           = 2, 3
)

// encoder writes series and floats itself, which spares building the library's structures for each.
type encoder struct {
	out, packed []byte
	// extra holds the fields of a histogram that the library does not know.
	extra []byte

	// For 2.0: the table of symbols as it is sent, and the number of each.
	table   []byte
	symbols map[string]uint64
	// recent holds the labels of the last series by their place in it. Neighbours share most.
	recent []labelSymbols
	place  int
}

// labelSymbols is a label with the numbers of its name and value.
type labelSymbols struct {
	labels.Label
	name, value uint64
}

var encoders = sync.Pool{New: func() any { return &encoder{symbols: map[string]uint64{}} }}

// encode returns the compressed body of a request.
func encode(r *request, v2 bool) []byte {
	e := encoders.Get().(*encoder)
	defer encoders.Put(e)
	e.out = e.out[:0]
	message := e.v1
	if v2 {
		message = e.v2
	}
	plain := message(r)
	e.packed = s2.EncodeSnappy(e.packed[:cap(e.packed)], plain)
	return slices.Clone(e.packed)
}

func (e *encoder) v1(r *request) []byte {
	for _, p := range r.points {
		series := e.begin(v1RequestSeries)
		p.series.Range(e.labelPair)
		switch h := p.histogram; {
		case p.exemplarsOnly:
		case h.Int != nil:
			e.message(v1SeriesHistograms, new(prompb.FromIntHistogram(p.time, h.Int)))
		case h.Float != nil:
			e.message(v1SeriesHistograms, new(prompb.FromFloatHistogram(p.time, h.Float)))
		default:
			e.sample(p, 0)
		}
		e.exemplars(v1SeriesExemplars, p.exemplars, (*encoder).labelPairs)
		e.end(series)
	}
	for i := range r.families {
		e.message(v1RequestMetadata, &r.families[i])
	}
	return e.out
}

func (e *encoder) v2(r *request) []byte {
	clear(e.symbols)
	e.table, e.recent = e.table[:0], e.recent[:0]
	e.symbolOf("")
	var described *metric.Metadata
	var description []byte
	for _, p := range r.points {
		series := e.begin(v2RequestSeries)
		refs := e.beginRefs()
		p.series.Range(e.labelRef)
		e.end(refs)
		switch h := p.histogram; {
		case h.Int != nil:
			e.histogram(p, new(writev2.FromIntHistogram(p.start, p.time, h.Int)))
		case h.Float != nil:
			e.histogram(p, new(writev2.FromFloatHistogram(p.start, p.time, h.Float)))
		default:
			e.sample(p, p.start)
		}
		e.exemplars(v2SeriesExemplars, p.exemplars, (*encoder).labelRefs)
		if m := p.series.Metadata(); m != nil && m == described {
			e.out = append(e.out, description...)
		} else if m != nil {
			from := len(e.out)
			e.metadata(m)
			described, description = m, append(description[:0], e.out[from:]...)
		}
		e.end(series)
	}
	e.table = append(e.table, e.out...)
	return e.table
}

// labelPair writes a label in 1.0.
func (e *encoder) labelPair(l labels.Label) {
	const framing = 4
	size := framing + len(l.Name) + len(l.Value)
	if size < 0x80 {
		// Fast path: each length takes one byte.
		out := append(e.out, seriesLabels<<3|protobuf.Delimited, byte(size), v1LabelName<<3|protobuf.Delimited, byte(len(l.Name)))
		out = append(out, l.Name...)
		out = append(out, v1LabelValue<<3|protobuf.Delimited, byte(len(l.Value)))
		e.out = append(out, l.Value...)
		return
	}
	label := e.begin(seriesLabels)
	e.out = protobuf.AppendString(protobuf.AppendString(e.out, v1LabelName, l.Name), v1LabelValue, l.Value)
	e.end(label)
}

func (e *encoder) labelPairs(ls labels.Labels) { ls.Range(e.labelPair) }

// beginRefs opens a list of labels in 2.0.
func (e *encoder) beginRefs() (content int) {
	e.place = 0
	return e.begin(seriesLabels)
}

func (e *encoder) labelRef(l labels.Label) {
	if e.place == len(e.recent) {
		e.recent = append(e.recent, labelSymbols{})
	}
	recent := &e.recent[e.place]
	e.place++
	if recent.Name != l.Name {
		recent.Name, recent.name = l.Name, e.symbolOf(l.Name)
	}
	if recent.Value != l.Value {
		recent.Value, recent.value = l.Value, e.symbolOf(l.Value)
	}
	e.out = binary.AppendUvarint(binary.AppendUvarint(e.out, recent.name), recent.value)
}

func (e *encoder) labelRefs(ls labels.Labels) {
	refs := e.beginRefs()
	ls.Range(e.labelRef)
	e.end(refs)
}

func (e *encoder) symbolOf(text string) uint64 {
	number, ok := e.symbols[text]
	if !ok {
		number = uint64(len(e.symbols))
		e.symbols[text], e.table = number, protobuf.AppendString(e.table, v2RequestSymbols, text)
	}
	return number
}

func (e *encoder) sample(p *queuedSample, start int64) {
	sample := e.begin(seriesSamples)
	e.double(sampleValue, p.value)
	e.varint(sampleTime, uint64(p.time))
	e.varint(v2SampleStart, uint64(start))
	e.out = provenance.Append(e.out, &p.provenance, start)
	e.end(sample)
}

// histogram writes a point's histogram in 2.0.
func (e *encoder) histogram(p *queuedSample, h *writev2.Histogram) {
	e.extra = provenance.Append(e.extra[:0], &p.provenance, p.start)
	h.XXX_unrecognized = e.extra
	e.message(v2SeriesHistograms, h)
}

func (e *encoder) exemplars(field protowire.Number, all *[]exemplar.Exemplar, writeLabels func(*encoder, labels.Labels)) {
	if all == nil {
		return
	}
	for _, x := range *all {
		message := e.begin(field)
		writeLabels(e, x.Labels)
		e.double(exemplarValue, x.Value)
		e.varint(exemplarTime, uint64(x.Ts))
		e.end(message)
	}
}

func (e *encoder) metadata(m *metric.Metadata) {
	message := e.begin(v2SeriesMetadata)
	e.varint(v2MetaType, uint64(writev2.FromMetadataType(m.Type)))
	e.varint(v2MetaHelp, e.symbolOf(m.Help))
	e.varint(v2MetaUnit, e.symbolOf(m.Unit))
	e.end(message)
}
