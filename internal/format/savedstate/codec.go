package savedstate

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

var errCutShort = errors.New("it is cut short")

// Codec either writes the values that it is pointed at, without changing them, or reads into them.
// After a fault it reads nothing more.
type Codec struct {
	reading bool
	// data is what was written so far, or what is left to read.
	data []byte
	err  error
}

// Marshal returns the encoding of the fields that describe passes to the codec.
func Marshal(describe func(*Codec)) []byte {
	c := &Codec{}
	describe(c)
	return c.data
}

// Unmarshal fills the fields that describe passes to the codec, which must be zero. They must use up the data.
func Unmarshal(data []byte, describe func(*Codec)) error {
	c := &Codec{reading: true, data: data}
	describe(c)
	if len(c.data) > 0 {
		return fmt.Errorf("it has %d bytes too many", len(c.data))
	}
	return c.err
}

// Reading reports whether the codec fills fields, as opposed to writing them.
func (c *Codec) Reading() bool { return c.reading }

// Require fails the reading with the given fault unless ok is true.
func (c *Codec) Require(ok bool, fault string) {
	if !ok {
		c.fail(errors.New(fault))
	}
}

func (c *Codec) fail(err error) {
	if c.reading && c.err == nil {
		c.data, c.err = nil, err
	}
}

// take returns the next n bytes, or nil if there are fewer.
func (c *Codec) take(n int) []byte {
	if n > len(c.data) {
		c.fail(errCutShort)
		return nil
	}
	taken := c.data[:n]
	c.data = c.data[n:]
	return taken
}

// Uint is a uvarint.
func (c *Codec) Uint(v *uint64) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, *v)
		return
	}
	value, n := binary.Uvarint(c.data)
	if n <= 0 {
		c.fail(errCutShort)
		return
	}
	*v, c.data = value, c.data[n:]
}

// Int is a varint.
func (c *Codec) Int(v *int64) {
	zigzag := uint64(*v<<1 ^ *v>>63)
	c.Uint(&zigzag)
	if c.reading {
		*v = int64(zigzag>>1) ^ -int64(zigzag&1)
	}
}

// Number is a varint that must fit in T.
func Number[T ~int | ~int32 | ~uint8 | ~uint16 | ~uint32](c *Codec, v *T) {
	wide := int64(*v)
	c.Int(&wide)
	if c.reading {
		*v = T(wide)
		c.Require(int64(*v) == wide, "a number is out of range")
	}
}

// Hash is eight bytes.
func (c *Codec) Hash(v *uint64) {
	if !c.reading {
		c.data = binary.LittleEndian.AppendUint64(c.data, *v)
	} else if b := c.take(8); b != nil {
		*v = binary.LittleEndian.Uint64(b)
	}
}

// Float is the eight bytes of a float, so that a stale marker stays one.
func (c *Codec) Float(v *float64) {
	bits := math.Float64bits(*v)
	c.Hash(&bits)
	if c.reading {
		*v = math.Float64frombits(bits)
	}
}

// Flags is a uvarint whose lowest bit is the first flag.
func (c *Codec) Flags(flags ...*bool) {
	var bits uint64
	for i, flag := range flags {
		if *flag {
			bits |= 1 << i
		}
	}
	c.Uint(&bits)
	if c.reading {
		c.Require(bits>>len(flags) == 0, "it has an unknown flag")
		for i, flag := range flags {
			*flag = bits>>i&1 != 0
		}
	}
}

// length writes n, or reads a length that the rest of the data has room for.
func (c *Codec) length(n int) int {
	length := uint64(n)
	c.Uint(&length)
	if c.reading && length > uint64(len(c.data)) {
		c.fail(errCutShort)
		return 0
	}
	return int(length)
}

// Text is a length and that many bytes.
func (c *Codec) Text(v *string) {
	n := c.length(len(*v))
	if c.reading {
		*v = string(c.take(n))
	} else {
		c.data = append(c.data, *v...)
	}
}

// Bytes is Text for a slice. What is read is a copy.
func (c *Codec) Bytes(v *[]byte) {
	n := c.length(len(*v))
	if c.reading {
		*v = append(*v, c.take(n)...)
	} else {
		c.data = append(c.data, *v...)
	}
}
