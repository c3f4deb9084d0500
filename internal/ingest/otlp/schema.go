package otlp

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

// maxNesting is how deep arrays and maps may lie within one attribute.
const maxNesting = 32

var errTooDeep = fmt.Errorf("an attribute is nested more than %d deep", maxNesting)

// role is what a field means. It lets one reader serve messages that number their fields differently.
type role uint8

const (
	unused role = iota
	attributeRole
	startRole
	timeRole
	flagsRole
	doubleRole
	intRole
	countRole
	sumRole
	minRole
	maxRole
	bucketCountsRole
	boundsRole
	scaleRole
	zeroCountRole
	zeroThresholdRole
	positiveRole
	negativeRole
	quantileRole
	exemplarRole
)

// message describes a message of OTLP's metrics.proto or common.proto.
type message struct {
	name   string
	fields [16]field
	// nests is set on the containers through which a message can hold itself.
	nests bool
}

type field struct {
	known  bool
	wire   protowire.Type
	packed bool
	of     *message
	role   role
}

func (m *message) field(id protowire.Number) *field {
	if int(id) >= len(m.fields) {
		id = 0
	}
	return &m.fields[id]
}

func varint(r role) field  { return field{known: true, wire: protowire.VarintType, role: r} }
func fixed64(r role) field { return field{known: true, wire: protowire.Fixed64Type, role: r} }

func child(of *message, r role) field {
	return field{known: true, wire: protowire.BytesType, of: of, role: r}
}

func packed(element field) field {
	element.packed = true
	return element
}

// The numbers of the fields that are not read by role.
const (
	// itemsField is the list in a request, a resource, an array, a map and a metric's data.
	itemsField = 1
	// ResourceMetrics and ScopeMetrics are laid out alike.
	headerField, childrenField, schemaURLField = 1, 2, 3

	nameField, descriptionField, unitField, metadataField = 1, 2, 3, 12
	temporalityField, monotonicField                      = 2, 3
	offsetField, countsField                              = 1, 2
	quantileField, quantileValueField                     = 1, 2
	spanIDField, traceIDField                             = 4, 5
)

var (
	text = child(nil, unused)

	anyValueMessage = &message{name: "value"}
	keyValueMessage = &message{name: "attribute", fields: [16]field{1: text, 2: child(anyValueMessage, unused)}}
	attribute       = child(keyValueMessage, attributeRole)

	exemplarMessage = &message{name: "exemplar", fields: [16]field{
		2: fixed64(timeRole), 3: fixed64(doubleRole), spanIDField: text, traceIDField: text, 6: fixed64(intRole), 7: attribute,
	}}
	exemplars = child(exemplarMessage, exemplarRole)

	numberPointMessage = &message{name: "data point", fields: [16]field{
		2: fixed64(startRole), 3: fixed64(timeRole), 4: fixed64(doubleRole), 5: exemplars, 6: fixed64(intRole),
		7: attribute, 8: varint(flagsRole),
	}}
	histogramPointMessage = &message{name: "data point", fields: [16]field{
		2: fixed64(startRole), 3: fixed64(timeRole), 4: fixed64(countRole), 5: fixed64(sumRole),
		6: packed(fixed64(bucketCountsRole)), 7: packed(fixed64(boundsRole)), 8: exemplars, 9: attribute,
		10: varint(flagsRole), 11: fixed64(minRole), 12: fixed64(maxRole),
	}}
	bucketsMessage = &message{name: "buckets", fields: [16]field{
		offsetField: varint(unused), countsField: packed(varint(unused)),
	}}
	exponentialPointMessage = &message{name: "data point", fields: [16]field{
		1: attribute, 2: fixed64(startRole), 3: fixed64(timeRole), 4: fixed64(countRole), 5: fixed64(sumRole),
		6: varint(scaleRole), 7: fixed64(zeroCountRole), 8: child(bucketsMessage, positiveRole),
		9: child(bucketsMessage, negativeRole), 10: varint(flagsRole), 11: exemplars, 12: fixed64(minRole),
		13: fixed64(maxRole), 14: fixed64(zeroThresholdRole),
	}}
	quantileMessage = &message{name: "quantile", fields: [16]field{
		quantileField: fixed64(unused), quantileValueField: fixed64(unused),
	}}
	summaryPointMessage = &message{name: "data point", fields: [16]field{
		2: fixed64(startRole), 3: fixed64(timeRole), 4: fixed64(countRole), 5: fixed64(sumRole),
		6: child(quantileMessage, quantileRole), 7: attribute, 8: varint(flagsRole),
	}}

	metricMessage = &message{name: "metric", fields: [16]field{
		nameField: text, descriptionField: text, unitField: text, metadataField: attribute,
		gaugeKind:       data("gauge", numberPointMessage),
		sumKind:         data("sum", numberPointMessage, varint(unused), varint(unused)),
		histogramKind:   data("histogram", histogramPointMessage, varint(unused)),
		exponentialKind: data("exponential histogram", exponentialPointMessage, varint(unused)),
		summaryKind:     data("summary", summaryPointMessage),
	}}
	scopeMessage    = &message{name: "scope", fields: [16]field{1: text, 2: text, 3: attribute, 4: varint(unused)}}
	resourceMessage = &message{name: "resource", fields: [16]field{itemsField: attribute, 2: varint(unused), 3: text}}

	scopeMetricsMessage = &message{name: "scope metrics", fields: [16]field{
		headerField: child(scopeMessage, unused), childrenField: child(metricMessage, unused), schemaURLField: text,
	}}
	resourceMetricsMessage = &message{name: "resource metrics", fields: [16]field{
		headerField: child(resourceMessage, unused), childrenField: child(scopeMetricsMessage, unused), schemaURLField: text,
	}}
	requestMessage = &message{name: "request", fields: [16]field{itemsField: child(resourceMetricsMessage, unused)}}
)

// data describes a metric's list of points, and the settings that follow it.
func data(name string, point *message, settings ...field) field {
	m := &message{name: name, fields: [16]field{itemsField: child(point, unused)}}
	copy(m.fields[temporalityField:], settings)
	return child(m, unused)
}

func init() {
	array := &message{name: "array", nests: true, fields: [16]field{itemsField: child(anyValueMessage, unused)}}
	list := &message{name: "map", nests: true, fields: [16]field{itemsField: attribute}}
	anyValueMessage.fields = [16]field{
		1: text, 2: varint(unused), 3: varint(unused), 4: fixed64(unused), 5: child(array, unused), 6: child(list, unused), 7: text,
	}
}

// check reports why b is not a well-formed m that lies in so many arrays and maps.
// All other readers rely on it: they look for no errors, and pdata recurses without a limit.
func (m *message) check(b []byte, nesting int) error {
	if m.nests {
		if nesting++; nesting > maxNesting {
			return errTooDeep
		}
	}
	f := fields{rest: b}
	for f.next() {
		switch want := m.field(f.id); {
		case want.of != nil && f.wire == protowire.BytesType:
			if err := want.of.check(f.bytes, nesting); err != nil {
				return m.locate(err)
			}
		case !want.known || f.wire == want.wire:
		case !want.packed || f.wire != protowire.BytesType || !wholeNumbers(f.bytes, want.wire):
			return fmt.Errorf("%s: field %d has the wrong type", m.name, f.id)
		}
	}
	if len(f.rest) > 0 {
		return fmt.Errorf("%s: the field at byte %d is malformed or cut short", m.name, len(b)-len(f.rest))
	}
	return nil
}

func (m *message) locate(err error) error {
	if errors.Is(err, errTooDeep) {
		return err
	}
	return fmt.Errorf("%s: %w", m.name, err)
}

func wholeNumbers(b []byte, element protowire.Type) bool {
	if element == protowire.Fixed64Type {
		return len(b)%8 == 0
	}
	for len(b) > 0 {
		_, n := consumeNumber(b, element)
		if n < 0 {
			return false
		}
		b = b[n:]
	}
	return true
}
