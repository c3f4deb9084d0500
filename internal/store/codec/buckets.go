package codec

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The histograms of a chunk are stored as a column for each bucket. It has a cell for each histogram with
// that bucket, which says how much the bucket grew. So layouts can change freely, and cost only where they do.
//
// A column is too short to pay for a table of frequencies. Columns whose cells vary about as much form a
// class, and each class is stored as one column of integers.
//
//	buckets:   headers:ints size:uvarint bytes ints...
//	its bytes: ([scale] [spans])... (class:1 [centre:varint] initial:varint)...

const (
	// minColumnHistograms is the length from which columns take fewer bytes than rows.
	minColumnHistograms = 8
	// maxCells bounds the memory that a few bytes of constant columns can ask for.
	maxCells = 1 << 20
	// Buckets whose indexes differ by a multiple of bucketSlots share a column, which costs only space.
	bucketSlots = 1 << 12
)

// A histogram's header has the form of its counts in the lowest bits, and its reset hint in the highest.
const (
	intForm = iota
	// wholeForm is for float counts that are all whole, and bitsForm for any others.
	wholeForm
	bitsForm
	formMask = 3

	newScale = 1 << 2
	newSpans = 1 << 3
	// fromZero says that the buckets did not grow from the previous histogram's, as after a restart.
	fromZero        = 1 << 4
	headerHintShift = 5
)

// A histogram's row of counts begins with these. The buckets follow.
const (
	zeroCountCell = iota
	// surplusCell is the count less all buckets, or in bitsForm the count itself.
	surplusCell
	bucketCells
)

// A class has the magnitude of its cells above a bit that says whether its columns have a centre.
const hasCentre = 1

type bucketColumn struct {
	// count is the bucket's latest. Each cell adds the centre and itself.
	count, centre int64
	// next is the place of the column's next cell among those of all columns.
	next, cells int32
	class       uint8
	slot        int16
}

// bucketCoder is the working memory for columns of buckets.
type bucketCoder struct {
	columns []bucketColumn
	// bySlot has the number of each slot's column, or 0.
	bySlot []int32
	// members lists the columns of each layout in turn.
	members []int32
	// stretches are the histograms between changes of layout.
	stretches []stretch

	headers, row, cells, transposed []int64
	description                     []byte
}

type stretch struct {
	layout
	histograms int
	// firstMember is where its columns are in members.
	firstMember int
}

func (l *layout) cells() int { return bucketCells + l.positives + l.negatives }

func (b *bucketCoder) membersOf(s *stretch) []int32 { return b.members[s.firstMember:][:s.cells()] }

func (b *bucketCoder) reset() {
	resize(&b.bySlot, 2*bucketSlots)
	for _, column := range b.columns {
		b.bySlot[column.slot] = 0
	}
	b.columns = append(b.columns[:0], make([]bucketColumn, bucketCells)...)
	b.members, b.stretches = b.members[:0], b.stretches[:0]
}

// begin starts a stretch, and adds a column for each bucket that is new.
func (b *bucketCoder) begin(l layout) {
	b.stretches = append(b.stretches, stretch{layout: l, firstMember: len(b.members)})
	b.members = append(b.members, zeroCountCell, surplusCell)
	b.addMembers(l.positive, l.positives, 0)
	b.addMembers(l.negative, l.negatives, bucketSlots)
}

func (b *bucketCoder) addMembers(spans []histogram.Span, buckets int, firstSlot uint32) {
	var index, leftInSpan uint32
	for range buckets {
		for ; leftInSpan == 0 && len(spans) > 0; spans = spans[1:] {
			index += uint32(spans[0].Offset)
			leftInSpan = spans[0].Length
		}
		slot := firstSlot + index%bucketSlots
		if b.bySlot[slot] == 0 {
			b.bySlot[slot] = int32(len(b.columns))
			b.columns = append(b.columns, bucketColumn{slot: int16(slot)})
		}
		b.members = append(b.members, b.bySlot[slot])
		index++
		leftInSpan--
	}
}

// countCells tells each column how many cells it has.
func (b *bucketCoder) countCells() {
	for i := range b.stretches {
		s := &b.stretches[i]
		for _, member := range b.membersOf(s) {
			b.columns[member].cells += int32(s.histograms)
		}
	}
}

// place gives the columns their places, in order of class. It returns where each class ends.
func (b *bucketCoder) place() (ends [256]int32) {
	for _, column := range b.columns {
		ends[column.class] += column.cells
	}
	var total int32
	for class, cells := range ends {
		ends[class] = total
		total += cells
	}
	for i := range b.columns {
		column := &b.columns[i]
		column.next = ends[column.class]
		ends[column.class] += column.cells
	}
	return ends
}

func (b *bucketCoder) clearCounts(members []int32) {
	for _, member := range members {
		b.columns[member].count = 0
	}
}

// suitsColumns reports whether the histograms of a run are stored as columns, rather than as rows.
func suitsColumns(histograms []metric.Histogram) bool {
	count, cells := 0, 0
	for _, h := range histograms {
		if !h.IsZero() {
			count++
			cells += bucketCells + h.Buckets()
		}
	}
	return count >= minColumnHistograms && cells <= maxCells
}
