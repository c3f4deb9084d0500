//go:build !slicelabels && !dedupelabels

package index

import (
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"
)

// Builder puts a label set together from labels that come in order of name. The zero value is ready to use.
//
// In Prometheus's default build a label set is one string of names and values, each after its size. Builder
// writes that string directly, which lets a block copy most labels as they stand in the file. A test compares
// the result with the library's.
type Builder struct{ encoded []byte }

// longText stands in place of a size of 255 or more, which follows in three bytes.
const longText = 255

// Reset empties the builder.
func (b *Builder) Reset() { b.encoded = b.encoded[:0] }

// Add adds a label whose name and value each have less than 16 MiB.
func (b *Builder) Add(name, value string) { b.encoded = appendText(appendText(b.encoded, name), value) }

func appendText(dst []byte, text string) []byte {
	size := len(text)
	if size < longText {
		return append(append(dst, byte(size)), text...)
	}
	return append(append(dst, longText, byte(size), byte(size>>8), byte(size>>16)), text...)
}

// AddShort adds a label that is given as a name and a value, each after its size as a uvarint of one byte.
// It reports false for any other bytes, and adds nothing.
func (b *Builder) AddShort(label []byte) bool {
	const oneByte = 0x80
	if len(label) == 0 || label[0] >= oneByte {
		return false
	}
	valueAt := 1 + int(label[0])
	if valueAt >= len(label) || label[valueAt] >= oneByte || valueAt+1+int(label[valueAt]) != len(label) {
		return false
	}
	b.encoded = append(b.encoded, label...)
	return true
}

// Labels returns a copy of the label set.
func (b *Builder) Labels() labels.Labels { return asLabels(string(b.encoded)) }

// Borrow returns the label set, which is valid only until the builder is changed.
func (b *Builder) Borrow() labels.Labels {
	return asLabels(unsafe.String(unsafe.SliceData(b.encoded), len(b.encoded)))
}

func asLabels(encoded string) labels.Labels { return *(*labels.Labels)(unsafe.Pointer(&encoded)) }
