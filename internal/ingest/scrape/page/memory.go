package page

import (
	"math"
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Memory is where a Reader accounts for what it allocates.
type Memory interface {
	// Cover makes sure that the current call may use so many bytes in all, for itself and for its batch
	// until that is stored. It may wait.
	Cover(bytes int64) error
	// Spare is how many more bytes may be kept between scrapes, and Keep notes that some will be.
	Spare() int64
	Keep(bytes int64)
}

type unlimited struct{}

func (unlimited) Cover(int64) error { return nil }
func (unlimited) Spare() int64      { return math.MaxInt64 }
func (unlimited) Keep(int64)        {}

// What the parts of a page cost, in bytes.
const (
	valueBytes = int(unsafe.Sizeof(exposition.Value{}))
	rowBytes   = int(unsafe.Sizeof(row{}))
	// tableBytes is for one hash of a table.
	tableBytes = cellsPerHash * int(unsafe.Sizeof(cell{}))
	// batchRowBytes covers the batch's columns, and the row in the store's log record.
	batchRowBytes = 34 + 16
	// namedRowBytes is for a row that is named by its labels, and for its series in the log record.
	namedRowBytes = int(unsafe.Sizeof(rowLabels{})+unsafe.Sizeof(metric.SeriesRow{})) + 100

	// A page that differs from the last needs these for each of its entries and values,
	// and for each entry and value of the last.
	plannedEntryBytes = int(unsafe.Sizeof(seenEntry{})+unsafe.Sizeof(link{})) + tableBytes
	plannedValueBytes = 2*(rowBytes+4) + tableBytes
	lastEntryBytes    = tableBytes
	lastValueBytes    = 2*4 + 1 + tableBytes

	// A layout keeps these for an entry, besides its text.
	keptEntryBytes = int(unsafe.Sizeof(exposition.Ends{}) + unsafe.Sizeof(facts{}))
	scopeBytes     = int(unsafe.Sizeof(scope{}))

	// exemplarBytes is for the Scanner's and the batch's, with typical labels.
	exemplarBytes = int(unsafe.Sizeof(exposition.Exemplar{})+unsafe.Sizeof(metric.ExemplarRow{})) + 64
	// A native histogram's buckets are in the log record too.
	histogramBytes, bucketBytes = 300, 16
)

const (
	// coverStep is asked for beyond each need, so that Memory is not asked for every line.
	coverStep = 32 << 10
	// The memory of a call that needed more than maxPooledBytes is not kept for the next.
	maxPooledBytes = 16 << 20
)

// accounting is what one call has needed so far, and how much of it Memory has covered.
type accounting struct {
	needed, covered int64
	// The Scanner's exemplars and natives before these indexes are accounted for.
	exemplarsSeen, nativesSeen int
}

// need accounts for memory that is about to be used.
func (w *work) need(bytes int) error {
	w.needed += int64(bytes)
	if w.needed <= w.covered {
		return nil
	}
	w.covered = w.needed + coverStep
	return w.settings.Memory.Cover(w.covered)
}

// needExtras accounts for the exemplars and native histograms of the entry that was just scanned. Unlike
// values, their size does not follow from the layout.
func (w *work) needExtras() error {
	s := &w.scanner
	bytes := (len(s.Exemplars) - w.exemplarsSeen) * exemplarBytes
	for _, native := range s.Natives[w.nativesSeen:] {
		bytes += histogramBytes + native.Histogram.Buckets()*bucketBytes
	}
	w.exemplarsSeen, w.nativesSeen = len(s.Exemplars), len(s.Natives)
	return w.need(bytes)
}

// labelBytes counts labels twice, since the log record has them too.
func labelBytes(series labels.Labels) int { return 2 * int(series.ByteSize()) }

// keptBytes is about what a new entry adds to a layout and its plan.
func keptBytes(key []byte, shape exposition.Shape) int {
	if shape.IsDeclaration() {
		return keptEntryBytes + scopeBytes + 2*len(key)
	}
	return keptEntryBytes + len(key) + len(shape) + shape.Len()*rowBytes
}

// size is about the memory of a plan, without its layout.
func (p *plan) size() int {
	return len(p.rows)*rowBytes + 4*(len(p.created)+len(p.exemplars)) +
		len(p.unused)*int(unsafe.Sizeof(unusedSample{})) + len(p.parts)*int(unsafe.Sizeof(classicPart{}))
}

func (s *segment) size() int {
	return len(s.text) + len(s.ends)*keptEntryBytes + len(s.scopes)*scopeBytes
}
