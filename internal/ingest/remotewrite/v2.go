package remotewrite

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unsafe"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	maxSymbols = 4 << 20
	// keptSymbols is the largest table whose memory is kept for the next request.
	keptSymbols = 64 << 10
)

var errOddRefs = errors.New("the list of label references has an odd length")

// typeKeys stand for the metric types in digests.
var typeKeys = func() (keys [len(metricTypes)]push.Key) {
	for i, typ := range metricTypes {
		keys[i] = push.KeyOf([]byte(typ))
	}
	return keys
}()

// v2 reads io.prometheus.write.v2.Request, in which all text is in a table of symbols. Each symbol
// is hashed once, and a series' key is combined from those hashes.
type v2 struct {
	typeAndUnitLabels bool

	body    []byte
	budget  *budget
	symbols []symbol
	// built shares the metadata that was built for this request.
	built map[push.Key]*metric.Metadata

	refs []uint64
}

// description is a Metadata message whose references are in the table.
type description struct {
	help, unit uint32
	typ        uint8
}

type symbol struct {
	key      push.Key
	from, to uint32
}

// noSymbol is what reference 0 means in metadata, even when the table is empty.
var noSymbol = symbol{key: push.KeyOf(nil)}

func (v *v2) text(s *symbol) string { return borrow(v.body[s.from:s.to]) }

func (v *v2) open(body []byte, budget *budget) (layout, error) {
	v.body, v.budget = body, budget
	r := protobuf.Fields{Rest: body}
	for r.Next() {
		switch r.Tag() {
		case 4<<3 | protobuf.Delimited:
			if err := v.addSymbol(r.Bytes, len(body)-len(r.Rest)); err != nil {
				return layout{}, err
			}
		case 5<<3 | protobuf.Delimited:
		case 1<<3 | protobuf.Delimited, 3<<3 | protobuf.Delimited:
			return layout{}, fmt.Errorf("%w: it looks like Remote Write 1.0, but its Content-Type says 2.0", protobuf.ErrMalformed)
		default:
			r.SkipUnknown(1<<4 | 1<<5)
		}
	}
	return layout{series: 5<<3 | protobuf.Delimited, histograms: 3<<3 | protobuf.Delimited, exemplars: 4<<3 | protobuf.Delimited, second: true}, r.Err
}

func (v *v2) addSymbol(text []byte, end int) error {
	if n := len(v.symbols); n == maxSymbols {
		return fmt.Errorf("%w once its more than %d symbols are indexed", push.ErrTooLarge, maxSymbols)
	} else if n == cap(v.symbols) {
		larger := min(max(2*n, 1024), maxSymbols)
		if err := v.budget.ticket.Grow((larger - n) * int(unsafe.Sizeof(symbol{}))); err != nil {
			return err
		}
		v.symbols = append(make([]symbol, 0, larger), v.symbols...)
	}
	v.symbols = append(v.symbols, symbol{key: push.KeyOf(text), from: uint32(end - len(text)), to: uint32(end)})
	return nil
}

// appendRefs appends the symbol references in field 1 of a message, all of which are in the table.
func (v *v2) appendRefs(dst []uint64, message []byte) ([]uint64, error) {
	r := protobuf.Fields{Rest: message}
	for r.Next() {
		if r.Tag() == labelsTag || r.Tag() == 1<<3|protobuf.Varint {
			dst = r.AppendNumbers(dst, protobuf.Varint, 2*push.MaxLabels+1)
		} else {
			r.SkipUnknown(1 << 1)
		}
	}
	if r.Err != nil {
		return dst, r.Err
	}
	if len(dst)%2 != 0 {
		return dst, errOddRefs
	}
	for _, ref := range dst {
		if ref >= uint64(len(v.symbols)) {
			return dst, v.outside("label", ref)
		}
	}
	return dst, nil
}

func (v *v2) outside(what string, ref uint64) error {
	return fmt.Errorf("%s reference %d is outside the table of %d symbols", what, ref, len(v.symbols))
}

func (v *v2) identify(e *entry) (err error) {
	key, ok := v.packedKey(e.labels)
	if !ok {
		if v.refs, err = v.appendRefs(v.refs[:0], e.labels); err != nil {
			return err
		}
		key = push.Key{}
		for _, ref := range v.refs {
			key = key.Then(v.symbols[ref].key)
		}
	}
	if e.described, err = v.decodeMetadata(e.metadata); err != nil {
		return err
	}
	if v.typeAndUnitLabels {
		key = key.Then(typeKeys[e.described.typ]).Then(v.metadataSymbol(e.described.unit).key)
	}
	e.key = key
	return nil
}

// packedKey is the fast path of identify: one short packed field of references below 16,384.
// A list that is odd gives a key that no series has, and is refused when its labels are built.
func (v *v2) packedKey(field []byte) (key push.Key, ok bool) {
	if len(field) < 2 || field[0] != labelsTag || field[1] >= 0x80 || int(field[1]) != len(field)-2 {
		return key, false
	}
	symbols := v.symbols
	for i := 2; i < len(field); i++ {
		ref := int(field[i])
		if ref >= 0x80 {
			i++
			if i == len(field) || field[i] >= 0x80 {
				return key, false
			}
			ref = ref&0x7f | int(field[i])<<7
		}
		if ref >= len(symbols) {
			return key, false
		}
		key = key.Then(symbols[ref].key)
	}
	return key, true
}

func (v *v2) decodeMetadata(message []byte) (description, error) {
	var typ, help, unit uint64
	r := protobuf.Fields{Rest: message}
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Varint:
			typ = r.Number
		case 3<<3 | protobuf.Varint:
			help = r.Number
		case 4<<3 | protobuf.Varint:
			unit = r.Number
		default:
			r.SkipUnknown(1<<1 | 1<<3 | 1<<4)
		}
	}
	if last := max(help, unit); r.Err == nil && last > 0 && last >= uint64(len(v.symbols)) {
		return description{}, v.outside("metadata", last)
	}
	return description{typ: typeIndex(typ), help: uint32(help), unit: uint32(unit)}, r.Err
}

func (v *v2) metadataSymbol(ref uint32) *symbol {
	if ref == 0 {
		return &noSymbol
	}
	return &v.symbols[ref]
}

func (v *v2) metadataKey(d description) push.Key {
	return typeKeys[d.typ].Then(v.metadataSymbol(d.help).key).Then(v.metadataSymbol(d.unit).key)
}

func (v *v2) appendPairs(dst []labels.Label, message []byte) (_ []labels.Label, err error) {
	if v.refs, err = v.appendRefs(v.refs[:0], message); err != nil {
		return dst, err
	}
	for refs := v.refs; len(refs) > 0; refs = refs[2:] {
		dst = append(dst, labels.Label{Name: v.text(&v.symbols[refs[0]]), Value: v.text(&v.symbols[refs[1]])})
	}
	return dst, nil
}

func (v *v2) digest(e *entry) uint32 { return v.metadataKey(e.described).Digest() >> (32 - digestBits) }

func (v *v2) unchanged(e *entry, digest uint32) bool { return digest == v.digest(e) }

func (v *v2) describe(e *entry, pairs *[]labels.Label) (*metric.Metadata, uint32, error) {
	d := e.described
	typ, help, unit := metricTypes[d.typ], v.text(v.metadataSymbol(d.help)), v.text(v.metadataSymbol(d.unit))
	if v.typeAndUnitLabels && (typ != model.MetricTypeUnknown || unit != "") {
		*pairs = slices.DeleteFunc(*pairs, func(l labels.Label) bool {
			return l.Name == model.MetricTypeLabel || l.Name == model.MetricUnitLabel
		})
		if typ != model.MetricTypeUnknown {
			*pairs = append(*pairs, labels.Label{Name: model.MetricTypeLabel, Value: string(typ)})
		}
		if unit != "" {
			*pairs = append(*pairs, labels.Label{Name: model.MetricUnitLabel, Value: unit})
		}
	}
	if typ == model.MetricTypeUnknown && help == "" && unit == "" {
		return nil, v.digest(e), nil
	}

	// The message does not name the family. A counter's is its whole name, as on a classic page.
	family := metricName(*pairs)
	if stem, suffix := splitSuffix(family); typ != model.MetricTypeCounter && slices.Contains(suffixTypes[suffix], typ) {
		family = stem
	}
	key := v.metadataKey(d).Then(push.KeyOf([]byte(family)))
	md := v.built[key]
	if md == nil {
		if err := v.budget.spendText(len(family) + len(help) + len(unit) + int(unsafe.Sizeof(*md))); err != nil {
			return nil, 0, err
		}
		md = ownMetadata(metric.Metadata{Family: family, Type: typ, Help: help, Unit: unit, Source: metric.RemoteWrite})
		if v.built == nil {
			v.built = map[push.Key]*metric.Metadata{}
		}
		v.built[key] = md
	}
	return md, v.digest(e), nil
}

// ownMetadata copies borrowed metadata, and makes its text valid UTF-8.
func ownMetadata(md metric.Metadata) *metric.Metadata {
	for _, text := range []*string{&md.Family, &md.Help, &md.Unit} {
		*text = strings.Clone(strings.ToValidUTF8(*text, "\uFFFD"))
	}
	return &md
}

func (v *v2) close() {
	v.body, v.budget, v.built = nil, nil, nil
	v.symbols = v.symbols[:0]
	if cap(v.symbols) > keptSymbols {
		v.symbols = nil
	}
}
