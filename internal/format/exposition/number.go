package exposition

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"strconv"
	"unsafe"
)

const (
	// maxDigits decimal digits always fit in 64 bits.
	maxDigits = 19
	// maxExactPower is the largest power of ten that is exactly a float.
	maxExactPower = 22
)

var powersOfTen = func() (powers [maxDigits + 1]uint64) {
	powers[0] = 1
	for i := 1; i < len(powers); i++ {
		powers[i] = powers[i-1] * 10
	}
	return powers
}()

// scanDecimal reads the number at text[at:] if it is of the usual kind, and gives the very float
// that strconv does. It returns the place after the number, which is at itself if it gave up.
func scanDecimal(text []byte, at int) (float64, int) {
	i := at
	negative := i < len(text) && text[i] == '-'
	if negative {
		i++
	}
	first := i
	mantissa, i := scanDigits(text, first, 0)
	digits, exponent := i-first, 0
	if digits == 0 {
		return 0, at
	}
	if i < len(text) && text[i] == '.' {
		first = i + 1
		mantissa, i = scanDigits(text, first, mantissa)
		digits, exponent = digits+i-first, first-i
	}
	if i+3 < len(text) && text[i] == 'e' && text[i+2]-'0' <= 9 && text[i+3]-'0' <= 9 {
		power := int(text[i+2]-'0')*10 + int(text[i+3]-'0')
		switch text[i+1] {
		case '+':
			exponent, i = exponent+power, i+4
		case '-':
			exponent, i = exponent-power, i+4
		}
	}

	var value float64
	switch exact := mantissa < 1<<53; {
	case digits > maxDigits:
		return 0, at
	case exponent == 0:
		value = float64(mantissa)
	case exact && exponent < 0 && exponent >= -maxExactPower:
		value = float64(mantissa) / math.Pow10(-exponent)
	case exact && exponent > 0 && exponent <= maxExactPower:
		value = float64(mantissa) * math.Pow10(exponent)
	case exponent < 0 && exponent >= -maxDigits:
		value = divide(mantissa, powersOfTen[-exponent])
	default:
		return 0, at
	}
	if negative {
		value = -value
	}
	return value, i
}

// scanDigits appends the digits at text[i:] to n. It takes up to eight at a time, with no branch on
// their number, which the processor could not predict.
func scanDigits(text []byte, i int, n uint64) (uint64, int) {
	for i+8 <= len(text) {
		word := binary.LittleEndian.Uint64(text[i:i+8]) ^ 0x3030303030303030
		notDigits := (word | (word + 0x0606060606060606)) & 0xf0f0f0f0f0f0f0f0
		count := uint(bits.TrailingZeros64(notDigits)) / 8
		// The bytes after the digits go, and leading zeros come in.
		word <<= 64 - 8*count
		word = (word*10 + word>>8) & 0x00ff00ff00ff00ff
		word = (word*100 + word>>16) & 0x0000ffff0000ffff
		n = n*powersOfTen[count] + (word*10000+word>>32)&0xffffffff
		i += int(count)
		if notDigits != 0 {
			return n, i
		}
	}
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		n = n*10 + uint64(text[i]-'0')
	}
	return n, i
}

// divide returns the float nearest to a/b. It takes 63 or more bits of the quotient, and marks a
// remainder in the lowest so that the conversion never mistakes it for a tie.
func divide(a, b uint64) float64 {
	shiftA, shiftB := bits.LeadingZeros64(a), bits.LeadingZeros64(b)
	a, b = a<<shiftA, b<<shiftB
	quotient, remainder := bits.Div64(a>>1, a<<63, b)
	if remainder != 0 {
		quotient |= 1
	}
	const exponentBias = 1023
	return float64(quotient) * math.Float64frombits(uint64(exponentBias+shiftB-shiftA-63)<<52)
}

// parseFloat reads a word that is one number, in any form that Go has.
func parseFloat(word []byte) (float64, error) {
	if value, end := scanDecimal(word, 0); end == len(word) && end > 0 {
		return value, nil
	}
	value, err := strconv.ParseFloat(borrow(word), 64)
	if err != nil {
		return 0, notANumber(word)
	}
	return value, nil
}

// parseValue is parseFloat without the hexadecimal form, which only composite values may use.
func parseValue(word []byte) (float64, error) {
	if bytes.IndexByte(word, 'x') >= 0 || bytes.IndexByte(word, 'X') >= 0 || bytes.IndexByte(word, '_') >= 0 {
		return 0, notANumber(word)
	}
	return parseFloat(word)
}

func notANumber(word []byte) error { return fmt.Errorf("expected a number, not %s", quote(word)) }

func parseSeconds(word []byte) (float64, error) {
	seconds, err := parseValue(word)
	if err != nil || math.IsNaN(seconds) || math.IsInf(seconds, 0) {
		return 0, fmt.Errorf("expected a time in seconds, not %s", quote(word))
	}
	return seconds, nil
}

// startOfMilliseconds rounds to the nearest, and gives 0 for what cannot be a start.
func startOfMilliseconds(milliseconds float64) int64 {
	if milliseconds > 0 && milliseconds < 1<<62 {
		return int64(milliseconds + 0.5)
	}
	return 0
}

// CreatedStart is the start that the value of a _created line stands for, or 0.
// Some clients write it in milliseconds.
func CreatedStart(value float64) int64 {
	if value <= 1e11 {
		value *= 1000
	}
	return startOfMilliseconds(value)
}

// borrow views bytes as a string, which must not outlive them or be kept.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
