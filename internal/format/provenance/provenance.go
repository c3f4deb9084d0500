// Package provenance writes and reads the field in which an export hands a metric.Provenance to another Onset.
//
// The field is on a Remote Write 2.0 sample or histogram, and on an OTLP data point. Neither protocol defines
// it, so other receivers skip it. Its bytes are varints, and a reader ignores any that follow these:
//
//	flags claim [previous restarted since reason]
//
// The claim is given as its distance from the point's start, in ZigZag form, and so is nearly always one byte.
package provenance

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Field is the field's number: far above those of the protocols, and with a tag of only two bytes.
const Field = 2029

// Append writes the field of a point that is sent with the given start, in milliseconds. It writes nothing
// for the zero Provenance.
func Append(dst []byte, p *metric.Provenance, start int64) []byte {
	if p.Flags == 0 {
		return dst
	}
	dst, content := protobuf.BeginField(dst, Field)
	dst = binary.AppendUvarint(dst, uint64(p.Flags))
	if p.Flags.Has(metric.Unclaimed) {
		dst = append(dst, 0)
	} else {
		dst = binary.AppendVarint(dst, p.Claim-start)
	}
	if d := p.Decision; d != nil {
		for _, number := range [...]uint64{uint64(d.Previous), protowire.EncodeBool(d.Restarted), uint64(d.Since), uint64(d.Reason)} {
			dst = binary.AppendUvarint(dst, number)
		}
	}
	return protobuf.EndField(dst, content)
}

// Read decodes the field of a point with the given start. It returns the zero Provenance for a field that is
// empty or that it does not understand, and the point is then weighed by its start alone.
func Read(field []byte, start int64) metric.Provenance {
	const plain, decided = 2, 6
	var numbers [decided]uint64
	count := 0
	for ; count < decided && len(field) > 0; count++ {
		number, size := binary.Uvarint(field)
		if size <= 0 {
			return metric.Provenance{}
		}
		numbers[count], field = number, field[size:]
	}
	p := metric.Provenance{Flags: metric.Flags(numbers[0])}
	source := p.Flags.Source()
	if count != plain && count != decided || source < metric.Scrape || source > metric.RemoteWrite {
		return metric.Provenance{}
	}
	if !p.Flags.Has(metric.Unclaimed) {
		p.Claim = start + protowire.DecodeZigZag(numbers[1])
	}
	if count == plain {
		return p
	}
	reason := metric.Reason(min(numbers[5], uint64(metric.Invalid)))
	if reason != metric.Ordinary && !reason.IsStored() {
		return metric.Provenance{}
	}
	p.Decision = &metric.Decision{Previous: int64(numbers[2]), Restarted: numbers[3] != 0, Since: int64(numbers[4]), Reason: reason}
	return p
}
