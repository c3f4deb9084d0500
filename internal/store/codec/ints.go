package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// A column of integers is differenced up to twice. What is left is stored as multiples of a scale
// around a centre, in one of these ways.
const (
	residualsNone = iota
	residualsSparse
	residualsDense
	// residualsJittered is only for times, and is laid out otherwise.
	residualsJittered
)

const (
	maxOrder = 2
	// alwaysSparse is how many residuals can be listed in the bytes that a table of frequencies takes.
	alwaysSparse = 4
)

// AppendInts appends a column of at least one integer. The decoder must know how many there are.
func (c *Coder) AppendInts(dst []byte, column []int64) []byte {
	if metric.IsConstant(column) {
		return appendConstant(dst, column[0])
	}
	order, centre := chooseOrder(column)
	return c.appendDifferenced(dst, column, order, centre)
}

// appendDifferenced is AppendInts for a caller that knows the best order and centre.
func (c *Coder) appendDifferenced(dst []byte, column []int64, order int, centre int64) []byte {
	c.residuals = append(c.residuals[:0], column...)
	for i := range order {
		difference(c.residuals[i:])
	}
	header := len(dst)
	dst = append(dst, byte(order))
	for _, first := range c.residuals[:order] {
		dst = binary.AppendVarint(dst, first)
	}
	dst = binary.AppendVarint(dst, centre)

	residuals := c.residuals[order:]
	scale, nonZero := commonFactor(residuals, centre)
	if nonZero == 0 {
		return dst
	}
	dst = binary.AppendVarint(dst, scale)
	numbers := resize(&c.numbers, len(residuals))
	for i, r := range residuals {
		r -= centre
		if scale != 1 && r != 0 {
			r /= scale
		}
		numbers[i] = zigzag(r)
	}
	if nonZero <= alwaysSparse {
		dst[header] |= residualsSparse << 2
		return appendSparse(dst, numbers, nonZero)
	}

	body := len(dst)
	dst = c.dense.append(dst, c.numbers)
	layout, dense := byte(residualsDense), len(dst)
	if 2*nonZero < dense-body {
		dst = appendSparse(dst, c.numbers, nonZero)
		if len(dst)-dense <= dense-body {
			layout, dst = residualsSparse, append(dst[:body], dst[dense:]...)
		} else {
			dst = dst[:dense]
		}
	}
	dst[header] |= layout << 2
	return dst
}

// ReadInts fills a column from what AppendInts wrote.
func (c *Coder) ReadInts(r *Reader, column []int64) {
	header := r.Byte()
	if header == jitteredHeader {
		times := readJittered(r, len(column))
		times.fill(column)
		return
	}
	order := int(header & 3)
	if order > maxOrder || order > len(column) {
		r.Fail()
		return
	}
	for i := range order {
		column[i] = r.Varint()
	}
	centre, residuals := r.Varint(), column[order:]
	switch header >> 2 {
	case residualsNone:
		if order == 1 {
			countUp(column, centre)
			return
		}
		Fill(residuals, centre)
	case residualsSparse:
		Fill(residuals, centre)
		readSparse(r, residuals, r.Varint())
	case residualsDense:
		scale := r.Varint()
		c.dense.read(r, residuals)
		if order > 0 {
			accumulateScaled(column[order-1:], centre, scale)
			order--
			break
		}
		if centre == 0 && scale == 1 {
			break
		}
		for i, n := range residuals {
			residuals[i] = centre + scale*n
		}
	default:
		r.Fail()
	}
	for i := order - 1; i >= 0; i-- {
		accumulate(column[i:])
	}
}

// skipInts reads past a column. It returns the first value if that stands apart, and otherwise the centre.
func skipInts(r *Reader) int64 {
	header := r.Byte()
	first := r.Varint()
	for range header & 3 {
		r.Varint()
	}
	switch header >> 2 {
	case residualsSparse:
		r.Varint()
		for range 2 * r.Count() {
			r.Uvarint()
		}
	case residualsDense:
		r.Varint()
		r.Bytes()
	}
	return first
}

// countUp goes on from a column's first value in equal steps, as the times of a steady target do.
func countUp(column []int64, step int64) {
	next := column[0]
	for ; len(column) >= 4; column, next = column[4:], next+4*step {
		column[0], column[1], column[2], column[3] = next, next+step, next+2*step, next+3*step
	}
	for i := range column {
		column[i] = next + int64(i)*step
	}
}

// accumulate undoes difference.
func accumulate(column []int64) {
	var sum int64
	for ; len(column) >= 4; column = column[4:] {
		a := sum + column[0]
		b := a + column[1]
		c := b + column[2]
		sum = c + column[3]
		column[0], column[1], column[2], column[3] = a, b, c, sum
	}
	for i, d := range column {
		sum += d
		column[i] = sum
	}
}

// accumulateScaled is accumulate for a column whose differences are multiples of a scale around a centre.
func accumulateScaled(column []int64, centre, scale int64) {
	sum, rest := column[0], column[1:]
	for i, n := range rest {
		sum += centre + scale*n
		rest[i] = sum
	}
}

// constantHeader is that of a column whose values are all its centre.
const constantHeader = 0

func appendConstant(dst []byte, n int64) []byte {
	return binary.AppendVarint(append(dst, constantHeader), n)
}

// readConstant reads a column if it is constant, and otherwise nothing.
func readConstant(r *Reader) (n int64, ok bool) {
	if r.Len() == 0 || r.rest[0] != constantHeader {
		return 0, false
	}
	r.Byte()
	return r.Varint(), true
}

// chooseOrder finds how many times to difference the column so that the fewest bits remain.
func chooseOrder(column []int64) (order int, centre int64) {
	if len(column) <= maxOrder+1 {
		return 1, column[1] - column[0]
	}
	var samples [maxOrder + 1][9]int64
	for j := range samples[0] {
		i := maxOrder + j*(len(column)-maxOrder)/len(samples[0])
		samples[0][j], samples[1][j], samples[2][j] = differences(column, i)
	}
	var centres [maxOrder + 1]int64
	for order := range samples {
		slices.Sort(samples[order][:])
		centres[order] = samples[order][len(samples[order])/2]
	}
	// Some places are enough to judge by, unless they show hardly a change.
	const places, enoughBits = 48, 48
	costs := orderCosts(column, centres, len(column)/places|1)
	if slices.Min(costs[:]) < enoughBits {
		costs = orderCosts(column, centres, 1)
	}
	order = slices.Index(costs[:], slices.Min(costs[:]))
	return order, centres[order]
}

func differences(column []int64, i int) (none, first, second int64) {
	first = column[i] - column[i-1]
	return column[i], first, first - (column[i-1] - column[i-2])
}

func orderCosts(column []int64, centres [maxOrder + 1]int64, stride int) (costs [maxOrder + 1]int) {
	var cost0, cost1, cost2 int
	for i := maxOrder; i < len(column); i += stride {
		none, first, second := differences(column, i)
		cost0, cost1, cost2 = cost0+width(none-centres[0]), cost1+width(first-centres[1]), cost2+width(second-centres[2])
	}
	return [...]int{cost0, cost1, cost2}
}

func width(n int64) int { return bits.Len64(zigzag(n)) }

// difference replaces each value after the first by its distance from the one before.
func difference(column []int64) {
	var prev int64
	for i, n := range column {
		column[i], prev = n-prev, n
	}
}

// commonFactor returns the greatest divisor of all distances from the centre, and how many are not 0.
func commonFactor(column []int64, centre int64) (factor int64, nonZero int) {
	var gcd uint64
	for _, n := range column {
		n -= centre
		if n == 0 {
			continue
		}
		nonZero++
		for rest := uint64(max(n, -n)); gcd != 1 && rest != 0; {
			gcd, rest = rest, gcd%rest
		}
	}
	if gcd > math.MaxInt64 {
		gcd = 1
	}
	return int64(gcd), nonZero
}

func appendSparse(dst []byte, numbers []uint64, nonZero int) []byte {
	dst = binary.AppendUvarint(dst, uint64(nonZero))
	next := 0
	for i, u := range numbers {
		if u != 0 {
			dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(i-next)), u)
			next = i + 1
		}
	}
	return dst
}

func readSparse(r *Reader, column []int64, scale int64) {
	for range r.Count() {
		skip := r.Uvarint()
		if skip >= uint64(len(column)) && r.takesPrefixes {
			r.Varint()
			column = nil
			continue
		}
		if skip >= uint64(len(column)) {
			r.Fail()
			return
		}
		column[skip] += scale * r.Varint()
		column = column[skip+1:]
	}
}

// resize gives working memory a length, and returns it with any content.
func resize[T any](memory *[]T, n int) []T {
	*memory = slices.Grow((*memory)[:0], n)[:n]
	return *memory
}

// Fill sets a whole column to one value.
func Fill[T any](column []T, v T) {
	if len(column) == 0 {
		return
	}
	column[0] = v
	for done := 1; done < len(column); done *= 2 {
		copy(column[done:], column[:done])
	}
}
