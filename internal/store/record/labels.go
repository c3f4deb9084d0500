package record

import (
	"encoding/binary"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/codec"
)

// Neighbouring series share most labels, so each is written against the series that the record defined last:
//
//	labels: 0 count:uvarint label...
//	label:  sameLabel | sameName value:text | newName name:text value:text
//
// Format 1 has a count above 0, and then each name and value.
const (
	sameLabel = iota
	sameName
	newName
)

// labelWriter holds the labels of the last definition.
type labelWriter struct{ previous []labels.Label }

func (w *labelWriter) append(dst []byte, ls []labels.Label) []byte {
	dst = binary.AppendUvarint(append(dst, 0), uint64(len(ls)))
	for i, l := range ls {
		switch {
		case i >= len(w.previous) || l.Name != w.previous[i].Name:
			dst = codec.AppendText(codec.AppendText(append(dst, newName), l.Name), l.Value)
		case l.Value != w.previous[i].Value:
			dst = codec.AppendText(append(dst, sameName), l.Value)
		default:
			dst = append(dst, sameLabel)
		}
	}
	w.previous = append(w.previous[:0], ls...)
	return dst
}

// labelReader holds the labels of the last definition. Their strings lie in the payload.
type labelReader struct {
	previous []labels.Label
	builder  labels.ScratchBuilder
}

func (lr *labelReader) read(r *codec.Reader) labels.Labels {
	count := r.Count()
	hasKinds := count == 0
	if hasKinds {
		count = r.Count()
	}
	b := &lr.builder
	b.Reset()
	b.SetUnsafeAdd(true)
	for i := 0; i < count && r.Err() == nil; i++ {
		kind := byte(newName)
		if hasKinds {
			kind = r.Byte()
		}
		if i == len(lr.previous) {
			lr.previous = append(lr.previous, labels.Label{})
		}
		l := &lr.previous[i]
		switch kind {
		case newName:
			l.Name = codec.BorrowLabelText(r)
			l.Value = codec.BorrowLabelText(r)
		case sameName:
			l.Value = codec.BorrowLabelText(r)
		case sameLabel:
		default:
			r.Fail()
		}
		b.Add(l.Name, l.Value)
	}
	return b.Labels()
}
