package metric

import (
	"bytes"
	"unsafe"
)

// IsConstant reports whether all elements of a column have the same bits. It compares the column with itself, shifted
// by one, which the runtime does many elements at a time.
func IsConstant[T ~int64 | ~uint32 | ~float64](column []T) bool {
	if len(column) < 2 {
		return true
	}
	size := int(unsafe.Sizeof(column[0]))
	memory := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(column))), size*len(column))
	return bytes.Equal(memory[size:], memory[:len(memory)-size])
}

// SteadyStride is how many samples IsSteady is best asked about at once.
const SteadyStride = 64

// IsSteady reports whether the samples from one index up to another have one start and the same flags, and values
// that never fall and are not NaN. That holds for nearly all of a counter.
func (r *Run) IsSteady(from, to int) bool {
	if !IsConstant(r.Starts[from:to]) || !IsConstant(r.Flags[from:to]) {
		return false
	}
	values := r.Values[from:to]
	if values[0] == values[len(values)-1] {
		return IsConstant(values)
	}
	for ; len(values) > 4; values = values[4:] {
		if !(values[0] <= values[1] && values[1] <= values[2] && values[2] <= values[3] && values[3] <= values[4]) {
			return false
		}
	}
	for i := 1; i < len(values); i++ {
		if !(values[i-1] <= values[i]) {
			return false
		}
	}
	return true
}
