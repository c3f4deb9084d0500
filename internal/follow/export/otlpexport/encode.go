package otlpexport

import (
	"encoding/hex"
	"math"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/format/provenance"
)

// layouts holds the field numbers that differ between the forms: that of the data in a Metric, and
// those within a point.
var layouts = [...]struct{ data, attributes, flags, exemplars, min, max protowire.Number }{
	gaugeForm:       {data: 5, attributes: 7, flags: 8, exemplars: 5},
	upDownForm:      {data: 7, attributes: 7, flags: 8, exemplars: 5},
	counterForm:     {data: 7, attributes: 7, flags: 8, exemplars: 5},
	explicitForm:    {data: 9, attributes: 9, flags: 10, exemplars: 8, min: 11, max: 12},
	exponentialForm: {data: 10, attributes: 1, flags: 10, exemplars: 11, min: 12, max: 13},
	summaryForm:     {data: 11, attributes: 7, flags: 8},
}

// The fields of points.
const (
	startField, timeField = 2, 3
	doubleField, intField = 4, 6
	countField, sumField  = 4, 5

	quantilesField = 6

	noRecordedValue = 1
)

// appendPoint writes a point as an item of its metric.
func appendPoint(b []byte, p *dataPoint) []byte {
	layout := &layouts[p.Form]
	b, at := protobuf.BeginField(b, otlpmap.ItemsField)
	b = appendAttributes(b, layout.attributes, p.stream.attributes.Value())
	b = protobuf.AppendFixed64(appendTime(b, startField, p.Lead.Start), timeField, uint64(p.Time)*nanosPerMilli+p.Lead.Nanos)
	switch p.Form {
	case explicitForm:
		b = appendExplicit(b, p)
	case exponentialForm:
		b = appendExponential(b, p)
	case summaryForm:
		b = appendSummary(b, p)
	default:
		b = appendNumber(b, p)
	}
	if p.stale {
		return protobuf.EndField(protobuf.AppendVarint(b, layout.flags, noRecordedValue), at)
	}
	b = provenance.Append(b, &p.Lead.Provenance, p.Lead.Start)
	if least, ok := p.value(otlpmap.Min); ok {
		b = protobuf.AppendDouble(b, layout.min, least)
	}
	if most, ok := p.value(otlpmap.Max); ok {
		b = protobuf.AppendDouble(b, layout.max, most)
	}
	if layout.exemplars != 0 {
		for _, exemplar := range p.Exemplars {
			b = protobuf.AppendField(b, layout.exemplars, exemplar)
		}
	}
	return protobuf.EndField(b, at)
}

func appendNumber(b []byte, p *dataPoint) []byte {
	switch v := p.Parts[0].Value; {
	case p.stale:
		return b
	case p.isInt && v == math.Trunc(v) && v >= math.MinInt64 && v < math.MaxInt64:
		return protobuf.AppendFixed64(b, intField, uint64(int64(v)))
	case p.isInt && v == math.MaxInt64: // The largest integers round up to this.
		return protobuf.AppendFixed64(b, intField, math.MaxInt64)
	default:
		return protobuf.AppendDouble(b, doubleField, v)
	}
}

func appendSummary(b []byte, p *dataPoint) []byte {
	if !p.stale {
		count, _ := p.value(otlpmap.Count)
		sum, _ := p.value(otlpmap.Sum)
		b = protobuf.AppendDouble(protobuf.AppendFixed64(b, countField, whole(count)), sumField, sum)
	}
	for i := range p.Parts {
		if q := &p.Parts[i]; q.Part == otlpmap.Quantile {
			var at int
			b, at = protobuf.BeginField(b, quantilesField)
			b = protobuf.AppendDouble(b, otlpmap.QuantileField, q.Bound)
			if !p.stale {
				b = protobuf.AppendDouble(b, otlpmap.QuantileValueField, q.Value)
			}
			b = protobuf.EndField(b, at)
		}
	}
	return b
}

// whole rounds a count to the nearest that OTLP can carry.
func whole(count float64) uint64 {
	switch {
	case count >= math.MaxInt64:
		return math.MaxInt64
	case count > 0:
		return uint64(math.Round(count))
	default:
		return 0
	}
}

// encodeExemplar returns an Exemplar message.
func encodeExemplar(e *exemplar.Exemplar) []byte {
	const (
		exemplarTimeField, exemplarValueField = 2, 3
		attributesField                       = 7
		keyField, valueField, stringField     = 1, 2, 1
	)
	b := protobuf.AppendDouble(appendTime(make([]byte, 0, 48), exemplarTimeField, e.Ts), exemplarValueField, e.Value)
	appendID := func(field protowire.Number, text string, size int) bool {
		id, err := hex.DecodeString(text)
		// Some tracers have IDs of half the length, which W3C pads on the left.
		if err != nil || len(id) != size && 2*len(id) != size {
			return false
		}
		b = protobuf.AppendField(b, field, append(make([]byte, size-len(id), size), id...))
		return true
	}
	e.Labels.Range(func(l labels.Label) {
		if l.Name == otlpmap.TraceIDLabel && appendID(otlpmap.TraceIDField, l.Value, otlpmap.TraceIDBytes) ||
			l.Name == otlpmap.SpanIDLabel && appendID(otlpmap.SpanIDField, l.Value, otlpmap.SpanIDBytes) {
			return
		}
		pair := protobuf.AppendField(nil, keyField, []byte(l.Name))
		b = protobuf.AppendField(b, attributesField, protobuf.AppendField(pair, valueField, protobuf.AppendField(nil, stringField, []byte(l.Value))))
	})
	return b
}
