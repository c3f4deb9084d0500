package codec

import (
	"math"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// readBuckets reads what appendBuckets wrote of so many histograms, and yields each with a sum of 0.
func (c *Coder) readBuckets(r *Reader, count int, arena *metric.HistogramArena, yield func(metric.Histogram)) {
	b := &c.buckets
	c.ReadInts(r, resize(&b.headers, count))
	description := NewReader(c.readSymbols(r))
	description.Arena = arena
	cells := b.readLayouts(&description)
	b.readColumns(&description)
	if description.Err() != nil {
		r.Fail()
		return
	}
	resize(&b.cells, cells)
	var from int32
	for _, to := range b.place() {
		if to > from {
			c.ReadInts(r, b.cells[from:to])
		}
		from = to
	}
	if r.Err() != nil {
		return
	}

	headers := b.headers
	var previous []int32
	for i := range b.stretches {
		s := &b.stretches[i]
		members := b.membersOf(s)
		for _, header := range headers[:s.histograms] {
			if header&fromZero != 0 {
				b.clearCounts(previous)
			}
			previous = members
			if header&formMask == intForm {
				yield(metric.Histogram{Int: b.nextInt(&s.layout, members, header, arena)})
			} else {
				yield(metric.Histogram{Float: b.nextFloat(&s.layout, members, header)})
			}
		}
		headers = headers[s.histograms:]
	}
}

// readLayouts finds the stretches and their columns, and returns the number of cells.
func (b *bucketCoder) readLayouts(r *Reader) (cells int) {
	b.reset()
	var l layout
	for i, header := range b.headers {
		if header&newScale != 0 {
			scale := readLayout(r)
			l.schema, l.zeroThreshold, l.bounds = scale.schema, scale.zeroThreshold, scale.bounds
		}
		if header&newSpans != 0 {
			l.positive, l.positives = readSide(r)
			l.negative, l.negatives = readSide(r)
		}
		cells += l.cells()
		if cells > maxCells {
			r.Fail()
			return 0
		}
		if i == 0 || header&(newScale|newSpans) != 0 {
			b.begin(l)
		}
		b.stretches[len(b.stretches)-1].histograms++
	}
	b.countCells()
	return cells
}

func readSide(r *Reader) (spans []histogram.Span, buckets int) {
	spans = readSpans(r)
	n := lengthOf(spans) + r.Varint()
	if n < 0 || n > maxCells {
		r.Fail()
		return nil, 0
	}
	return spans, int(n)
}

func (b *bucketCoder) readColumns(r *Reader) {
	var initial int64
	for i := range b.columns {
		column := &b.columns[i]
		column.class = r.Byte()
		if column.class&hasCentre != 0 {
			column.centre = r.Varint()
		}
		initial += r.Varint()
		column.count = initial
	}
}

// hintOf keeps as many bits as a row has room for.
func hintOf(header int64) histogram.CounterResetHint {
	return histogram.CounterResetHint(header >> headerHintShift & (math.MaxUint8 >> hintShift))
}

// advance moves a column on by one of the cells, and returns its count.
func (c *bucketColumn) advance(cells []int64) int64 {
	c.count += c.centre + cells[c.next]
	c.next++
	return c.count
}

func (b *bucketCoder) nextInt(l *layout, members []int32, header int64, arena *metric.HistogramArena) *histogram.Histogram {
	h := arena.New(l.positives, l.negatives)
	h.CounterResetHint, h.Schema, h.ZeroThreshold = hintOf(header), l.schema, l.zeroThreshold
	h.PositiveSpans, h.NegativeSpans, h.CustomValues = l.positive, l.negative, l.bounds
	zeroCount := b.columns[zeroCountCell].advance(b.cells)
	count := zeroCount + b.columns[surplusCell].advance(b.cells)
	if l.positives > 0 {
		count += nextIntSide(resize(&h.PositiveBuckets, l.positives), members[bucketCells:], b.columns, b.cells)
	}
	if l.negatives > 0 {
		count += nextIntSide(resize(&h.NegativeBuckets, l.negatives), members[bucketCells+l.positives:], b.columns, b.cells)
	}
	h.ZeroCount, h.Count = uint64(zeroCount), uint64(count)
	return h
}

// nextIntSide fills in the differences between neighbouring buckets, as Prometheus holds them, and returns their
// total count. Inlined, its loop would run out of registers.
//
//go:noinline
func nextIntSide(buckets []int64, members []int32, columns []bucketColumn, cells []int64) (total int64) {
	var previous int64
	for i, member := range members[:len(buckets)] {
		count := columns[member].advance(cells)
		buckets[i], previous = count-previous, count
		total += count
	}
	return total
}

func (b *bucketCoder) nextFloat(l *layout, members []int32, header int64) *histogram.FloatHistogram {
	row := resize(&b.row, len(members))
	for i, member := range members {
		row[i] = b.columns[member].advance(b.cells)
	}
	counts := make([]float64, len(row))
	if header&formMask == wholeForm {
		row[surplusCell] += sumOfBuckets(row)
		for i, n := range row {
			counts[i] = float64(n)
		}
	} else {
		for i, n := range row {
			counts[i] = math.Float64frombits(uint64(n))
		}
	}
	h := &histogram.FloatHistogram{
		CounterResetHint: hintOf(header), Schema: l.schema, ZeroThreshold: l.zeroThreshold,
		PositiveSpans: l.positive, NegativeSpans: l.negative, CustomValues: l.bounds,
		ZeroCount: counts[zeroCountCell], Count: counts[surplusCell],
	}
	if l.positives > 0 {
		h.PositiveBuckets = counts[bucketCells:][:l.positives:l.positives]
	}
	if l.negatives > 0 {
		h.NegativeBuckets = counts[bucketCells+l.positives:]
	}
	return h
}
