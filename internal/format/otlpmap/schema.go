package otlpmap

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/protobuf"
)

// MaxNesting is how deep arrays and maps may lie within one attribute.
const MaxNesting = 32

// ErrTooDeep refuses an attribute beyond MaxNesting.
var ErrTooDeep = fmt.Errorf("an attribute is nested more than %d deep", MaxNesting)

// Role is what a field means. It lets one reader serve messages that number their fields differently.
type Role uint8

// The roles of the fields of points and exemplars.
const (
	Unused Role = iota
	AttributeRole
	StartRole
	TimeRole
	FlagsRole
	DoubleRole
	IntRole
	CountRole
	SumRole
	MinRole
	MaxRole
	BucketCountsRole
	BoundsRole
	ScaleRole
	ZeroCountRole
	ZeroThresholdRole
	PositiveRole
	NegativeRole
	QuantileRole
	ExemplarRole
)

// Message describes a message of OTLP's metrics.proto or common.proto.
type Message struct {
	name   string
	fields [16]Field
	// nests is set on the containers through which a message can hold itself.
	nests bool
}

// Field describes one field of a message. Its zero value is a field that is not known, and is skipped.
type Field struct {
	known  bool
	wire   protowire.Type
	packed bool
	// Of is the message that the field holds, or nil.
	Of   *Message
	Role Role
}

// Field describes the field with a number.
func (m *Message) Field(id protowire.Number) *Field {
	if int(id) >= len(m.fields) {
		id = 0
	}
	return &m.fields[id]
}

func varint(r Role) Field  { return Field{known: true, wire: protowire.VarintType, Role: r} }
func fixed64(r Role) Field { return Field{known: true, wire: protowire.Fixed64Type, Role: r} }

func child(of *Message, r Role) Field {
	return Field{known: true, wire: protowire.BytesType, Of: of, Role: r}
}

func packed(element Field) Field {
	element.packed = true
	return element
}

// The numbers of the fields that are not read by role.
const (
	// ItemsField is the list in a request, a resource, an array, a map and a metric's data.
	ItemsField = 1
	// ResourceMetrics and ScopeMetrics are laid out alike.
	HeaderField, ChildrenField, SchemaURLField = 1, 2, 3

	NameField, DescriptionField, UnitField, MetadataField = 1, 2, 3, 12
	TemporalityField, MonotonicField                      = 2, 3
	OffsetField, CountsField                              = 1, 2
	QuantileField, QuantileValueField                     = 1, 2
	SpanIDField, TraceIDField                             = 4, 5
)

// The messages, from the innermost out.
var (
	text = child(nil, Unused)

	anyValueMessage = &Message{name: "value"}
	keyValueMessage = &Message{name: "attribute", fields: [16]Field{1: text, 2: child(anyValueMessage, Unused)}}
	attribute       = child(keyValueMessage, AttributeRole)

	ExemplarMessage = &Message{name: "exemplar", fields: [16]Field{
		2: fixed64(TimeRole), 3: fixed64(DoubleRole), SpanIDField: text, TraceIDField: text, 6: fixed64(IntRole), 7: attribute,
	}}
	exemplars = child(ExemplarMessage, ExemplarRole)

	numberPointMessage = &Message{name: "data point", fields: [16]Field{
		2: fixed64(StartRole), 3: fixed64(TimeRole), 4: fixed64(DoubleRole), 5: exemplars, 6: fixed64(IntRole),
		7: attribute, 8: varint(FlagsRole),
	}}
	histogramPointMessage = &Message{name: "data point", fields: [16]Field{
		2: fixed64(StartRole), 3: fixed64(TimeRole), 4: fixed64(CountRole), 5: fixed64(SumRole),
		6: packed(fixed64(BucketCountsRole)), 7: packed(fixed64(BoundsRole)), 8: exemplars, 9: attribute,
		10: varint(FlagsRole), 11: fixed64(MinRole), 12: fixed64(MaxRole),
	}}
	bucketsMessage = &Message{name: "buckets", fields: [16]Field{
		OffsetField: varint(Unused), CountsField: packed(varint(Unused)),
	}}
	exponentialPointMessage = &Message{name: "data point", fields: [16]Field{
		1: attribute, 2: fixed64(StartRole), 3: fixed64(TimeRole), 4: fixed64(CountRole), 5: fixed64(SumRole),
		6: varint(ScaleRole), 7: fixed64(ZeroCountRole), 8: child(bucketsMessage, PositiveRole),
		9: child(bucketsMessage, NegativeRole), 10: varint(FlagsRole), 11: exemplars, 12: fixed64(MinRole),
		13: fixed64(MaxRole), 14: fixed64(ZeroThresholdRole),
	}}
	quantileMessage = &Message{name: "quantile", fields: [16]Field{
		QuantileField: fixed64(Unused), QuantileValueField: fixed64(Unused),
	}}
	summaryPointMessage = &Message{name: "data point", fields: [16]Field{
		2: fixed64(StartRole), 3: fixed64(TimeRole), 4: fixed64(CountRole), 5: fixed64(SumRole),
		6: child(quantileMessage, QuantileRole), 7: attribute, 8: varint(FlagsRole),
	}}

	MetricMessage = &Message{name: "metric", fields: [16]Field{
		NameField: text, DescriptionField: text, UnitField: text, MetadataField: attribute,
		GaugeKind:       data("gauge", numberPointMessage),
		SumKind:         data("sum", numberPointMessage, varint(Unused), varint(Unused)),
		HistogramKind:   data("histogram", histogramPointMessage, varint(Unused)),
		ExponentialKind: data("exponential histogram", exponentialPointMessage, varint(Unused)),
		SummaryKind:     data("summary", summaryPointMessage),
	}}
	scopeMessage    = &Message{name: "scope", fields: [16]Field{1: text, 2: text, 3: attribute, 4: varint(Unused)}}
	resourceMessage = &Message{name: "resource", fields: [16]Field{ItemsField: attribute, 2: varint(Unused), 3: text}}

	scopeMetricsMessage = &Message{name: "scope metrics", fields: [16]Field{
		HeaderField: child(scopeMessage, Unused), ChildrenField: child(MetricMessage, Unused), SchemaURLField: text,
	}}
	resourceMetricsMessage = &Message{name: "resource metrics", fields: [16]Field{
		HeaderField: child(resourceMessage, Unused), ChildrenField: child(scopeMetricsMessage, Unused), SchemaURLField: text,
	}}
	RequestMessage = &Message{name: "request", fields: [16]Field{ItemsField: child(resourceMetricsMessage, Unused)}}
)

// data describes a metric's list of points, and the settings that follow it.
func data(name string, point *Message, settings ...Field) Field {
	m := &Message{name: name, fields: [16]Field{ItemsField: child(point, Unused)}}
	copy(m.fields[TemporalityField:], settings)
	return child(m, Unused)
}

func init() {
	array := &Message{name: "array", nests: true, fields: [16]Field{ItemsField: child(anyValueMessage, Unused)}}
	list := &Message{name: "map", nests: true, fields: [16]Field{ItemsField: attribute}}
	anyValueMessage.fields = [16]Field{
		1: text, 2: varint(Unused), 3: varint(Unused), 4: fixed64(Unused), 5: child(array, Unused), 6: child(list, Unused), 7: text,
	}
}

// Check reports why b is not a well-formed m that lies in so many arrays and maps.
// All other readers rely on it: they look for no errors, and pdata recurses without a limit.
func (m *Message) Check(b []byte, nesting int) error {
	if m.nests {
		nesting++
		if nesting > MaxNesting {
			return ErrTooDeep
		}
	}
	f := protobuf.Fields{Rest: b}
	for f.Next() {
		switch want := m.Field(f.ID); {
		case want.Of != nil && f.Wire == protowire.BytesType:
			if err := want.Of.Check(f.Bytes, nesting); err != nil {
				return m.locate(err)
			}
		case want.known && f.Wire == want.wire:
		case !want.known && f.Wire != protowire.StartGroupType:
		case !want.packed || f.Wire != protowire.BytesType || !wholeNumbers(f.Bytes, want.wire):
			return fmt.Errorf("%s: field %d has the wrong type", m.name, f.ID)
		}
	}
	if len(f.Rest) > 0 {
		return fmt.Errorf("%s: the field at byte %d is malformed or cut short", m.name, len(b)-len(f.Rest))
	}
	return nil
}

func (m *Message) locate(err error) error {
	if errors.Is(err, ErrTooDeep) {
		return err
	}
	return fmt.Errorf("%s: %w", m.name, err)
}

func wholeNumbers(b []byte, element protowire.Type) bool {
	if element == protowire.Fixed64Type {
		return len(b)%8 == 0
	}
	for len(b) > 0 {
		_, n := protobuf.ConsumeNumber(b, element)
		if n < 0 {
			return false
		}
		b = b[n:]
	}
	return true
}
