package exposition

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/common/model"
)

// Role is what a value is to its family.
type Role uint8

// The roles. Whole is a value that stands alone, such as a gauge's or a counter's.
const (
	Whole Role = iota
	NativeHistogram
	Count
	Sum
	Bucket
	Quantile
	// Created is a line that gives the start of other lines.
	Created
)

// Shape lists the values of an entry, without their numbers. It is empty for one float with no time
// of its own. Otherwise it is a byte of flags and then the bounds of the buckets or quantiles.
type Shape []byte

const (
	shapeDeclaration = 1 << iota
	shapeTimed
	shapeComposite
	shapeNative
	shapeCount
	shapeSum
	shapeQuantiles
	shapeGaugeNames

	boundBytes = 8
)

var (
	declaration = Shape{shapeDeclaration}
	timedSingle = Shape{shapeTimed}

	// leadingParts are in the order of their values, which come before the buckets or quantiles.
	leadingParts = [...]struct {
		flag byte
		role Role
	}{{shapeNative, NativeHistogram}, {shapeCount, Count}, {shapeSum, Sum}}
)

func (s Shape) has(flag byte) bool { return len(s) > 0 && s[0]&flag != 0 }

// IsDeclaration reports whether the entry is for [Scope.Declare], and has no values.
func (s Shape) IsDeclaration() bool { return s.has(shapeDeclaration) }

// IsTimed reports whether the entry has a time of its own.
func (s Shape) IsTimed() bool { return s.has(shapeTimed) }

// IsComposite reports whether the entry is a whole histogram or summary.
func (s Shape) IsComposite() bool { return s.has(shapeComposite) }

// IsNative reports whether the entry's first value is a native histogram.
func (s Shape) IsNative() bool { return s.has(shapeNative) }

// IsSummary reports whether the entry is a whole summary.
func (s Shape) IsSummary() bool { return s.has(shapeQuantiles) }

// Type is the type that a composite value of text shows by its fields.
func (s Shape) Type() model.MetricType {
	switch {
	case s.IsSummary():
		return model.MetricTypeSummary
	case s.has(shapeGaugeNames):
		return model.MetricTypeGaugeHistogram
	}
	return model.MetricTypeHistogram
}

// Len is the number of values.
func (s Shape) Len() int {
	switch {
	case s.IsDeclaration():
		return 0
	case !s.IsComposite():
		return 1
	}
	n := len(s) / boundBytes
	for _, part := range leadingParts {
		if s.has(part.flag) {
			n++
		}
	}
	return n
}

// Part returns the role of value i, with its bound if it is a Bucket or a Quantile.
func (s Shape) Part(i int) (Role, float64) {
	if !s.IsComposite() {
		return Whole, 0
	}
	for _, part := range leadingParts {
		if s.has(part.flag) {
			if i == 0 {
				return part.role, 0
			}
			i--
		}
	}
	bound := math.Float64frombits(binary.LittleEndian.Uint64(s[1+i*boundBytes:]))
	if s.IsSummary() {
		return Quantile, bound
	}
	return Bucket, bound
}
