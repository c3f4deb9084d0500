package codec

import (
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Most values are short decimals, so a column of floats is stored as integers over a power of ten.
// A second column holds how far each value's bits are from that quotient's, which is nearly always
// 0. It is what keeps NaN payloads, -0 and long fractions exact.
const (
	maxExponent = 18
	// rawBits, in place of an exponent, says that the integers are the values' bits.
	rawBits = 0x7f
	// corrected is added to the exponent when the second column is there.
	corrected = 0x80

	maxExactInt = 1 << 53
)

func (c *Coder) appendFloats(dst []byte, values []float64) []byte {
	if metric.IsConstant(values) {
		// Constant columns have the same bytes at any length.
		values = values[:1]
	}
	exponent := chooseExponent(values)
	ints := resize(&c.ints, len(values))
	if exponent == rawBits {
		for i, v := range values {
			ints[i] = int64(math.Float64bits(v))
		}
		return c.AppendInts(append(dst, rawBits), ints)
	}
	corrections := resize(&c.corrections, len(values))
	power, header := math.Pow10(exponent), byte(exponent)
	var digits, correction int64
	var previous float64
	for i, v := range values {
		switch {
		case sameBits(v, previous):
		case exponent == 0 && isWhole(v):
			digits, correction = int64(v), 0
		default:
			digits, correction = split(v, power, digits)
			if correction != 0 {
				header |= corrected
			}
		}
		ints[i], corrections[i], previous = digits, correction, v
	}
	dst = c.AppendInts(append(dst, header), c.ints)
	if header&corrected != 0 {
		dst = c.AppendInts(dst, c.corrections)
	}
	return dst
}

func (c *Coder) readFloats(r *Reader, values []float64) {
	header := r.Byte()
	if n, ok := readConstant(r); ok {
		toFloats(r, values[:1], []int64{n}, header)
		Fill(values, values[0])
	} else {
		toFloats(r, values, c.readScratchInts(r, len(values)), header)
	}
	if header&corrected != 0 {
		for i, correction := range c.readScratchInts(r, len(values)) {
			values[i] = correct(values[i], correction)
		}
	}
}

// skipFloats reads past a column. It returns the value of what skipInts gives, and the exponent.
func skipFloats(r *Reader) (first float64, exponent int) {
	header := r.Byte()
	var values [1]float64
	toFloats(r, values[:], []int64{skipInts(r)}, header)
	if header&corrected != 0 {
		values[0] = correct(values[0], skipInts(r))
	}
	return values[0], int(header &^ corrected)
}

func correct(v float64, correction int64) float64 {
	return math.Float64frombits(math.Float64bits(v) + uint64(correction))
}

func toFloats(r *Reader, values []float64, ints []int64, header byte) {
	values = values[:len(ints)]
	switch exponent := int(header &^ corrected); {
	case exponent == rawBits:
		for i, n := range ints {
			values[i] = math.Float64frombits(uint64(n))
		}
	case exponent == 0:
		for i, n := range ints {
			values[i] = float64(n)
		}
	case exponent <= maxExponent:
		power := math.Pow10(exponent)
		for i, n := range ints {
			values[i] = float64(n) / power
		}
	default:
		r.Fail()
	}
}

func (c *Coder) readScratchInts(r *Reader, n int) []int64 {
	c.ReadInts(r, resize(&c.ints, n))
	return c.ints
}

// split returns the value's decimal digits, or the previous ones if it has none, and the correction.
func split(v, power float64, previous int64) (digits, correction int64) {
	digits = previous
	if scaled := math.RoundToEven(v * power); math.Abs(scaled) < maxExactInt {
		digits = int64(scaled)
	}
	return digits, int64(math.Float64bits(v) - math.Float64bits(float64(digits)/power))
}

// chooseExponent estimates the cost of each exponent on some of the places where the value changes.
func chooseExponent(values []float64) int {
	var buffer [24][2]float64
	changes := buffer[:0]
	stride := len(values)/len(buffer) + 1
	for i := 1; i < len(values) && len(changes) < len(buffer); i++ {
		if from, to := values[i-1], values[i]; from != to && !math.IsNaN(from-to) {
			changes = append(changes, [2]float64{from, to})
			i += stride - 1
		}
	}
	if len(changes) == 0 {
		if _, correction := split(values[0], 1, 0); correction == 0 {
			return 0
		}
		return rawBits
	}

	best, bestCost := rawBits, 1
	for _, change := range changes {
		bestCost += width(int64(math.Float64bits(change[1]) - math.Float64bits(change[0])))
	}
	for exponent := 0; exponent <= maxExponent; exponent++ {
		power, cost, exact := math.Pow10(exponent), 0, true
		for _, change := range changes {
			fromDigits, fromCorrection := split(change[0], power, 0)
			toDigits, toCorrection := split(change[1], power, 0)
			cost += width(toDigits-fromDigits) + width(toCorrection-fromCorrection)
			if fromCorrection != 0 || toCorrection != 0 {
				cost, exact = cost+2, false
			}
		}
		if cost < bestCost {
			best, bestCost = exponent, cost
		}
		if exact {
			break
		}
	}
	return best
}
