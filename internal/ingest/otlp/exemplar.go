package otlp

import (
	"cmp"
	"encoding/hex"
	"slices"
	"sort"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// maxExemplarAttributeBytes is more than any list that fits an exemplar's labels takes on the wire.
const maxExemplarAttributeBytes = 4 << 10

// appendExemplars adds the current point's exemplars to its rows, which begin at first in the batch.
// Those of a classic histogram go to their buckets. One with no value is left out.
func (in *ingestion) appendExemplars(first int, pointTime int64) {
	b, e := &in.request.Batch, &in.exemplar
	before := len(b.Exemplars)
	for _, message := range in.point.exemplars {
		e.read(otlpmap.ExemplarMessage, message)
		value, ok := e.value()
		if !ok {
			continue
		}
		row := first
		if in.rows[0].part == otlpmap.Bucket {
			row += sort.Search(len(in.point.bounds), func(i int) bool { return value <= in.rows[i].bound })
		}
		_, time := e.millis()
		in.builder.Reset()
		for _, l := range in.exemplarLabels(message) {
			if l.Value != "" {
				in.builder.Add(l.Name, l.Value)
			}
		}
		b.Exemplars = append(b.Exemplars, metric.ExemplarRow{Row: row, Exemplar: exemplar.Exemplar{
			Labels: in.builder.Labels(), Value: value, Ts: cmp.Or(time, pointTime), HasTs: time != 0,
		}})
		in.weight += 256
	}
	slices.SortFunc(b.Exemplars[before:], func(x, y metric.ExemplarRow) int {
		return cmp.Or(cmp.Compare(x.Row, y.Row), exemplar.Compare(x.Exemplar, y.Exemplar))
	})
}

// exemplarLabels returns the current exemplar's IDs and, if all fit, its attributes.
func (in *ingestion) exemplarLabels(message []byte) labelSet {
	in.pairs = in.pairs[:0]
	for f := (protobuf.Fields{Rest: message}); f.Next(); {
		switch {
		case !slices.ContainsFunc(f.Bytes, func(b byte) bool { return b != 0 }):
		case f.ID == otlpmap.TraceIDField && len(f.Bytes) == otlpmap.TraceIDBytes:
			in.pairs.set(otlpmap.TraceIDLabel, hex.EncodeToString(f.Bytes))
		case f.ID == otlpmap.SpanIDField && len(f.Bytes) == otlpmap.SpanIDBytes:
			in.pairs.set(otlpmap.SpanIDLabel, hex.EncodeToString(f.Bytes))
		}
	}
	ids, list := in.pairs, in.exemplar.attributes
	if len(list) == 0 || len(list) > maxExemplarAttributeBytes {
		return ids
	}
	attributes, err := decodeAttributes(list)
	if err != nil {
		return ids
	}
	in.base = in.base[:0]
	for key, value := range attributes.All() {
		in.base.set(key, value.AsString())
	}
	in.base.override(ids)
	runes := 0
	for _, l := range in.base {
		runes += utf8.RuneCountInString(l.Name) + utf8.RuneCountInString(l.Value)
		if runes > exemplar.ExemplarMaxLabelSetLength || l.Name == "" || !utf8.ValidString(l.Name) || !utf8.ValidString(l.Value) {
			return ids
		}
	}
	return in.base
}
