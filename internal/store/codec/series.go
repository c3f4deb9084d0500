package codec

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// MaxLabelBytes is the longest name or value that Prometheus's label sets can hold.
const MaxLabelBytes = 1<<24 - 1

// AppendLabels appends a label set.
func AppendLabels(dst []byte, ls labels.Labels) []byte {
	dst = binary.AppendUvarint(dst, uint64(ls.Len()))
	ls.Range(func(l labels.Label) { dst = AppendText(AppendText(dst, l.Name), l.Value) })
	return dst
}

// ReadLabels reads a label set, using b as working memory.
func ReadLabels(r *Reader, b *labels.ScratchBuilder) labels.Labels {
	b.Reset()
	b.SetUnsafeAdd(true)
	for range r.Count() {
		b.Add(BorrowLabelText(r), BorrowLabelText(r))
	}
	return b.Labels()
}

// BorrowLabelText reads a name or a value. The result shares the reader's memory.
func BorrowLabelText(r *Reader) string {
	text := r.Bytes()
	if len(text) > MaxLabelBytes {
		r.Fail()
		return ""
	}
	return unsafe.String(unsafe.SliceData(text), len(text))
}

// AppendMetadata appends metadata, each of its texts by appendText.
func AppendMetadata(dst []byte, m *metric.Metadata, appendText func([]byte, string) []byte) []byte {
	dst = append(dst, byte(m.Source))
	for _, text := range []string{
		m.Family, string(m.Type), m.Unit, m.Help, m.Origin.Resource, m.Origin.Scope, m.Origin.Metric, m.Origin.Attributes,
	} {
		dst = appendText(dst, text)
	}
	return dst
}

// ReadMetadata reads metadata, each of its texts by text.
func ReadMetadata(r *Reader, text func() string) metric.Metadata {
	source := metric.Source(r.Byte())
	if source > metric.StatsD {
		r.Fail()
		return metric.Metadata{}
	}
	return metric.Metadata{
		Source: source, Family: text(), Type: model.MetricType(text()), Unit: text(), Help: text(),
		Origin: metric.Origin{Resource: text(), Scope: text(), Metric: text(), Attributes: text()},
	}
}

// AppendExemplar appends an exemplar.
func AppendExemplar(dst []byte, e *exemplar.Exemplar) []byte {
	ownTime := byte(0)
	if e.HasTs {
		ownTime = 1
	}
	dst = binary.AppendVarint(append(dst, ownTime), e.Ts)
	return AppendLabels(binary.LittleEndian.AppendUint64(dst, math.Float64bits(e.Value)), e.Labels)
}

// ReadExemplar reads an exemplar, using b as working memory.
func ReadExemplar(r *Reader, b *labels.ScratchBuilder) exemplar.Exemplar {
	return exemplar.Exemplar{HasTs: r.Byte() != 0, Ts: r.Varint(), Value: math.Float64frombits(r.Uint64()), Labels: ReadLabels(r, b)}
}

// ReadExemplars adds to dst those of a list of exemplars that lie from mint to maxt.
func ReadExemplars(dst []exemplar.Exemplar, data []byte, mint, maxt int64) ([]exemplar.Exemplar, error) {
	var b labels.ScratchBuilder
	r := NewReader(data)
	for r.Len() > 0 {
		if e := ReadExemplar(&r, &b); r.Err() == nil && e.Ts >= mint && e.Ts <= maxt {
			dst = append(dst, e)
		}
	}
	return dst, r.Err()
}
