package stream

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
)

// Values between these sizes are written without an exponent.
const leastPlain, mostPlain = 1e-6, 1e21

// appendFloat writes the shortest decimal that reads back as v, as strconv does, but faster for usual values.
func appendFloat(b []byte, v float64) []byte {
	size := math.Abs(v)
	isUsual := size < 1<<53 && (size >= leastPlain || size == 0)
	if !isUsual {
		if size < leastPlain || size >= mostPlain {
			return strconv.AppendFloat(b, v, 'e', -1, 64)
		}
		return strconv.AppendFloat(b, v, 'f', -1, 64)
	}
	if math.Signbit(v) {
		b = append(b, '-')
	}
	whole := int64(size)
	if float64(whole) == size {
		return appendWhole(b, uint64(whole))
	}
	digits, places := shortestDecimal(size)
	b = appendWhole(b, uint64(whole))
	return appendFraction(b, digits-uint64(whole)*tenTo(places), places)
}

// powersOfFive goes as far as the decimal places of a value of leastPlain.
var powersOfFive = func() (powers [23]uint64) {
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = 5 * powers[i-1]
	}
	return powers
}()

// tenTo overflows above 19 places, which only a value with no whole part has.
func tenTo(places int) uint64 { return powersOfFive[places] << (places & 63) }

// shortestDecimal returns digits / 10^places, the decimal with the most trailing zeros that reads back as v.
// The value must be at least leastPlain, and not whole. In that range 128 bits hold every product exactly.
func shortestDecimal(v float64) (digits uint64, places int) {
	const mantissaBits, bias = 52, 1023
	raw := math.Float64bits(v)
	mantissa := raw&(1<<mantissaBits-1) | 1<<mantissaBits
	binaryPlaces := bias + mantissaBits - int(raw>>mantissaBits)

	// With this many places, the gap between two floats is from 1 to 10 in the last digit. So at most one
	// multiple of ten reads back as v, and the nearest integer always does. The factor is log10(2).
	places = binaryPlaces*78913>>18 + 1

	// v × 10^places is digits + rest/one, and half of the gap is reach/one.
	reach := powersOfFive[places]
	shift := uint(binaryPlaces-places+1) & 63
	high, low := bits.Mul64(2*mantissa, reach)
	one := uint64(1) << shift
	digits, rest := high<<(64-shift)|low>>shift, low&(one-1)

	// Below a power of two the gap is half as wide. But those in this range have few digits, and are exact.
	// There is no switch, as the processor could not predict it.
	last := digits % 10
	aboveTen := last<<shift + rest
	nearest := digits + (2*rest+digits&1+one-1)>>shift>>1 // A tie goes to the even digit.
	tens := digits - last
	if aboveTen < reach {
		nearest = tens
	}
	if 10*one-aboveTen < reach {
		nearest = tens + 10
	}
	return nearest, places
}

const (
	hundredMillion = 100_000_000
	eightZeros     = 0x3030303030303030
)

// eightDigits returns the digits of a number below 10^8, one a byte, with the first in the lowest byte.
// It halves the number three times, and each multiplication divides all of the parts at once.
func eightDigits(n uint64) uint64 {
	fours := n/10_000 | n%10_000<<32
	hundreds := fours * 10486 >> 20 & 0x0000007f_0000007f
	twos := hundreds | (fours-100*hundreds)<<16
	tens := twos * 103 >> 10 & 0x000f_000f_000f_000f
	return tens | (twos-10*tens)<<8
}

func appendWhole(b []byte, n uint64) []byte {
	switch {
	case n < 10:
		return append(b, byte('0'+n))
	case n < hundredMillion:
		digits := eightDigits(n)
		leadingZeros := bits.TrailingZeros64(digits) / 8
		b = binary.LittleEndian.AppendUint64(b, (digits|eightZeros)>>(8*leadingZeros))
		return b[:len(b)-leadingZeros]
	default:
		b = appendWhole(b, n/hundredMillion)
		return binary.LittleEndian.AppendUint64(b, eightDigits(n%hundredMillion)|eightZeros)
	}
}

// appendFraction writes a point and then fraction / 10^places, which is not zero, without trailing zeros.
// The fraction has at most 17 digits.
func appendFraction(b []byte, fraction uint64, places int) []byte {
	const mostDigits = 17
	b = append(b, ".0000000"...)[:len(b)+1+max(places-mostDigits, 0)]
	fraction *= tenTo(max(mostDigits-places, 0))

	upper := fraction / hundredMillion
	middle, last := eightDigits(upper%hundredMillion), eightDigits(fraction%hundredMillion)
	b = append(b, byte('0'+upper/hundredMillion))
	b = binary.LittleEndian.AppendUint64(b, middle|eightZeros)
	b = binary.LittleEndian.AppendUint64(b, last|eightZeros)
	trailingZeros := bits.LeadingZeros64(last) / 8
	if last == 0 {
		trailingZeros += bits.LeadingZeros64(middle) / 8
	}
	return b[:len(b)-trailingZeros]
}

// appendTime writes milliseconds as seconds, with three decimal places or none.
func appendTime(b []byte, t int64) []byte {
	millis := uint64(t)
	if t < 0 {
		b, millis = append(b, '-'), -millis
	}
	b = appendWhole(b, millis/1000)
	part := millis % 1000
	if part == 0 {
		return b
	}
	return append(b, '.', byte('0'+part/100), byte('0'+part/10%10), byte('0'+part%10))
}
