package otlpmap

import "google.golang.org/protobuf/encoding/protowire"

// The kinds of metric, numbered as the fields that hold their points.
const (
	GaugeKind       = 5
	SumKind         = 7
	HistogramKind   = 9
	ExponentialKind = 10
	SummaryKind     = 11
)

// Shape is a metric's kind, in the low four bits, and how its points are given. It is stored.
type Shape uint16

// The bits of a shape above its kind.
const (
	DeltaShape Shape = 1 << (iota + 4)
	CumulativeShape
	MonotonicShape
	// The rest are of a point, not of its metric.
	IntShape
	NoSumShape
	NoBucketsShape

	MetricShapes = IntShape - 1
	ShapeBits    = 10
)

// Kind is the number of the field that holds the metric's points.
func (s Shape) Kind() protowire.Number { return protowire.Number(s & 15) }

// Has reports whether any of the bits is set.
func (s Shape) Has(bits Shape) bool { return s&bits != 0 }
