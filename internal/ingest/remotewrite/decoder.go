package remotewrite

import (
	"fmt"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	// rowBytes is about what a row costs here and in its batch.
	rowBytes = 64
	// batchHistogramBytes ends a batch early.
	batchHistogramBytes = 8 << 20
	// A window is the series that are looked up together.
	windowSize  = 32
	windowBytes = 64 << 10
)

// decoder turns one request after another into batches.
type decoder struct {
	version version
	layout  layout
	budget  budget
	request *push.Request
	body    []byte
	// stored is where the batches that are in the store end, and filled where the current one does.
	stored, filled cursor

	window [windowSize]entry
	keys   [windowSize]push.Key
	known  [windowSize]push.Known
	// entry is the one that is being added.
	entry *entry

	// origins says which entry each row came from, and histogramRows which rows were histograms.
	origins       []origin
	histogramRows []int
	histogramSize int
	// histogram is the one that is being decoded, and arena holds those of the batch, which the store only borrows.
	histogram histogramMessage
	arena     metric.HistogramArena
	// group is the classic histogram or summary of the row before groupEnd, and groupTime that of its first sample.
	group     uint32
	groupTime int64
	groupEnd  int

	pairs   []labels.Label
	builder labels.ScratchBuilder
	text    []byte
}

// cursor is a place in a request.
type cursor struct {
	// last is the last entry that was begun.
	last entry
	// text is that of the budget.
	text int
	done bool
}

// write stores a request, and returns what was written even if it fails midway. It does not sync.
func (d *decoder) write(request *push.Request, ticket *push.Ticket, body []byte) (total written, err error) {
	d.request, d.body, d.budget = request, body, budget{ticket: ticket}
	defer d.forget()
	if d.layout, err = d.version.open(body, &d.budget); err != nil {
		return total, err
	}
	for !d.stored.done {
		if err := request.Append(d); err != nil {
			return total, err
		}
		d.stored = d.filled
		total.add(&request.Batch, d.histogramRows)
		d.reportDroppedExemplars()
	}
	return total, nil
}

// forget drops what points into the request.
func (d *decoder) forget() {
	d.version.close()
	clear(d.window[:])
	d.histogram.provenance = nil
	clear(d.origins[:cap(d.origins)])
	clear(d.pairs[:cap(d.pairs)])
	d.request, d.body, d.budget, d.stored, d.filled = nil, nil, budget{}, cursor{}, cursor{}
}

// Fill decodes the next batch.
func (d *decoder) Fill(*push.Request) error {
	d.filled, d.budget.text, d.budget.batch = d.stored, d.stored.text, 0
	d.origins, d.histogramRows, d.histogramSize, d.groupEnd = d.origins[:0], d.histogramRows[:0], 0, -1
	d.arena.Reset()
	for !d.full() {
		n := d.readWindow(&d.filled.last)
		if n == 0 {
			d.filled.done = true
			break
		}
		d.request.LookupAll(d.keys[:n], d.known[:n])
		for i := 0; i < n && !d.full(); i++ {
			d.entry = &d.window[i]
			if err := d.addEntry(d.entry, d.known[i]); err != nil {
				return fmt.Errorf("%w, in series %d", err, d.entry.number)
			}
		}
		d.filled.last = *d.entry
	}
	d.filled.text = d.budget.text
	return d.budget.spend(d.request.Batch.Len() * rowBytes)
}

func (d *decoder) full() bool {
	b := &d.request.Batch
	return b.Len()+len(b.Exemplars) >= push.BatchRows || d.histogramSize >= batchHistogramBytes
}

// readWindow fills the window with what is left of the last entry, or else with those after it.
// Large entries end it early, because those that a batch has no room for are read again.
func (d *decoder) readWindow(last *entry) (n int) {
	if last.unfinished() {
		d.window[0], d.keys[0] = *last, last.key
		return 1
	}
	unread := d.body[last.end:]
	r := protobuf.Fields{Rest: unread}
	for n < windowSize && len(unread)-len(r.Rest) < windowBytes && r.Seek(d.layout.series) {
		e := &d.window[n]
		*e = entry{number: last.number + n + 1, end: len(d.body) - len(r.Rest)}
		e.fault = e.scan(r.Bytes, &d.layout)
		if e.fault == nil {
			e.fault = d.version.identify(e)
		}
		d.keys[n] = e.key
		n++
	}
	return n
}
