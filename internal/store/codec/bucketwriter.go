package codec

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// appendBuckets appends all but the sums of a run's histograms, as columns.
func (c *Coder) appendBuckets(dst []byte, run *metric.Run) []byte {
	b := &c.buckets
	b.takeRows(run)
	b.countCells()
	b.transpose()
	b.describeColumns()

	dst = c.AppendInts(dst, b.headers)
	dst = c.appendSymbols(dst, b.description, minEntropyCoded)
	var from int32
	for _, to := range b.sortByClass() {
		if to > from {
			dst = c.appendDifferenced(dst, b.cells[from:to], 0, 0)
		}
		from = to
	}
	return dst
}

// takeRows finds the headers and layouts, and the cells in order of time.
func (b *bucketCoder) takeRows(run *metric.Run) {
	b.reset()
	b.headers, b.cells, b.description = b.headers[:0], b.cells[:0], b.description[:0]
	var members []int32
	var previousCount float64
	for i, h := range run.Histograms {
		if h.IsZero() {
			continue
		}
		header := b.fillRow(h) | b.takeLayout(layoutOf(h))
		// The counts of a gauge may fall a little, and are still closest to the previous ones.
		if run.Flags[i].Has(metric.Delta) || h.Count() < previousCount/2 {
			header |= fromZero
			b.clearCounts(members)
		}
		previousCount = h.Count()
		b.headers = append(b.headers, header)

		current := &b.stretches[len(b.stretches)-1]
		current.histograms++
		members = b.membersOf(current)
		for j, member := range members {
			column := &b.columns[member]
			b.cells = append(b.cells, b.row[j]-column.count)
			column.count = b.row[j]
		}
	}
}

// fillRow puts the counts of a histogram in the row, and returns their form and the hint as in a header.
func (b *bucketCoder) fillRow(h metric.Histogram) (header int64) {
	if i := h.Int; i != nil {
		b.row = append(b.row[:0], int64(i.ZeroCount), int64(i.Count))
		b.row = append(append(b.row, i.PositiveBuckets...), i.NegativeBuckets...)
		accumulate(b.row[bucketCells:][:len(i.PositiveBuckets)])
		accumulate(b.row[bucketCells+len(i.PositiveBuckets):])
		b.row[surplusCell] -= sumOfBuckets(b.row)
		return intForm | int64(i.CounterResetHint)<<headerHintShift
	}
	f := h.Float
	parts := [...][]float64{{f.ZeroCount, f.Count}, f.PositiveBuckets, f.NegativeBuckets}
	form := int64(wholeForm)
	for _, part := range parts {
		if slices.ContainsFunc(part, func(v float64) bool { return !isWhole(v) }) {
			form = bitsForm
		}
	}
	b.row = b.row[:0]
	for _, part := range parts {
		for _, v := range part {
			if form == wholeForm {
				b.row = append(b.row, int64(v))
			} else {
				b.row = append(b.row, int64(math.Float64bits(v)))
			}
		}
	}
	if form == wholeForm {
		b.row[surplusCell] -= sumOfBuckets(b.row)
	}
	return form | int64(f.CounterResetHint)<<headerHintShift
}

// sumOfBuckets includes the zero bucket.
func sumOfBuckets(row []int64) int64 {
	sum := row[zeroCountCell]
	for _, count := range row[bucketCells:] {
		sum += count
	}
	return sum
}

// takeLayout describes what has changed of the layout, and returns the header's bits for that.
func (b *bucketCoder) takeLayout(l layout) (header int64) {
	isFirst := len(b.stretches) == 0
	var previous layout
	if !isFirst {
		previous = b.stretches[len(b.stretches)-1].layout
	}
	if !l.sameScale(&previous) {
		header |= newScale
		scale := layout{schema: l.schema, zeroThreshold: l.zeroThreshold, bounds: l.bounds}
		b.description = scale.append(b.description)
	}
	if isFirst || !l.sameSpans(&previous) {
		header |= newSpans
		b.description = appendSide(b.description, l.positive, l.positives)
		b.description = appendSide(b.description, l.negative, l.negatives)
	}
	if header != 0 {
		b.begin(l)
	}
	return header
}

// appendSide appends spans, and how many more buckets there are than they say, which is 0 in a valid histogram.
func appendSide(dst []byte, spans []histogram.Span, buckets int) []byte {
	return binary.AppendVarint(appendSpans(dst, spans), int64(buckets)-lengthOf(spans))
}

func lengthOf(spans []histogram.Span) (buckets int64) {
	for _, span := range spans {
		buckets += int64(span.Length)
	}
	return buckets
}

// transpose copies the cells in order of columns.
func (b *bucketCoder) transpose() {
	b.place()
	transposed, cells := resize(&b.transposed, len(b.cells)), b.cells
	for i := range b.stretches {
		members := b.membersOf(&b.stretches[i])
		for range b.stretches[i].histograms {
			for j, member := range members {
				column := &b.columns[member]
				transposed[column.next] = cells[j]
				column.next++
			}
			cells = cells[len(members):]
		}
	}
}

// describeColumns chooses the class and centre of each column, and takes the centre out of its cells.
// The first cell is a whole count and unlike the others, so it moves to the description.
func (b *bucketCoder) describeColumns() {
	rest := b.transposed
	var previousInitial int64
	for i := range b.columns {
		column := &b.columns[i]
		cells := rest[:column.cells]
		rest = rest[column.cells:]
		column.class, column.centre = classify(cells[1:])
		for j := range cells {
			cells[j] -= column.centre
		}
		b.description = append(b.description, column.class)
		if column.class&hasCentre != 0 {
			b.description = binary.AppendVarint(b.description, column.centre)
		}
		b.description = binary.AppendVarint(b.description, cells[0]-previousInitial)
		previousInitial, cells[0] = cells[0], 0
	}
}

// classify leaves out the cells that are far above the others, such as the one after an outage.
func classify(cells []int64) (class uint8, centre int64) {
	const outlierFactor = 8
	var size float64
	for _, cell := range cells {
		size += math.Abs(float64(cell))
	}
	if size == 0 {
		return 0, 0
	}
	limit := outlierFactor * (size/float64(len(cells)) + 1)
	var sum, usual float64
	for _, cell := range cells {
		if v := float64(cell); math.Abs(v) <= limit {
			sum += v
			usual++
		}
	}
	// Small counts are skewed, and are best left as they are. Huge ones are the bits of floats, whose common
	// factor a centre would hide.
	if mean := sum / usual; math.Abs(mean) >= 2 && math.Abs(mean) < 1<<32 {
		class, centre = hasCentre, int64(math.Round(mean))
	}
	var deviation float64
	for _, cell := range cells {
		if v := float64(cell); math.Abs(v) <= limit {
			deviation += math.Abs(v - float64(centre))
		}
	}
	// Each class is twice as wide as the one before. The narrowest is for a change in one cell of 16, or fewer.
	_, magnitude := math.Frexp(max(16*deviation/usual, 0.5))
	return class | uint8(magnitude+1)<<1, centre
}

// sortByClass copies the columns back to cells in order of class, and returns where each class ends.
func (b *bucketCoder) sortByClass() [256]int32 {
	ends := b.place()
	rest := b.transposed
	for _, column := range b.columns {
		copy(b.cells[column.next:], rest[:column.cells])
		rest = rest[column.cells:]
	}
	return ends
}
