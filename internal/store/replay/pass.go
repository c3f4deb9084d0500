package replay

import (
	"fmt"
	"math"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/paged"
	"github.com/onset-metrics/onset/internal/store/record"
	"github.com/onset-metrics/onset/internal/store/wal"
)

// share is the series whose hash leaves a remainder when divided by a number.
type share struct{ remainder, of uint64 }

func (s share) has(ls labels.Labels) bool { return s.of == 1 || ls.Hash()%s.of == s.remainder }

// The slot of a series number is one of these until a definition gives it a real one.
const (
	// undefined is that of a number whose definition was lost to damage.
	undefined = math.MaxUint32 - iota
	// leftOut is that of a series of another share.
	leftOut
)

// pass replays one share of the series into a head, a window of records at a time.
type pass struct {
	head    *head.Head
	share   share
	workers []*worker

	// window is the records that have been read but not applied. Their payloads lie in data.
	window []*decodedRecord
	spare  []*decodedRecord
	data   []byte

	// slots and metadata are what the numbers of the current segment stand for.
	slots    []uint32
	metadata map[uint32]*metric.Metadata
	// found describes the new samples that were read of the current segment, and samples counts those of all.
	found   wal.Content
	samples int64
}

func newPass(h *head.Head, wanted share, isAgent bool) *pass {
	p := &pass{head: h, share: wanted}
	for range runtime.GOMAXPROCS(0) {
		p.workers = append(p.workers, &worker{head: h, isAgent: isAgent, late: map[uint32][]metric.Sample{}})
	}
	return p
}

func (p *pass) beginSegment() {
	p.slots, p.metadata, p.found = p.slots[:0], map[uint32]*metric.Metadata{}, wal.Content{}
}

// addRecord copies the record that ends at an offset into the window, and returns the window's size.
func (p *pass) addRecord(payload []byte, end int64) int {
	r := new(decodedRecord)
	if last := len(p.spare) - 1; last >= 0 {
		r, p.spare = p.spare[last], p.spare[:last]
	}
	first := len(p.data)
	p.data = append(p.data, payload...)
	r.payload, r.end = p.data[first:], end
	p.window = append(p.window, r)
	return len(p.data)
}

func (p *pass) applyWindow() error {
	var next atomic.Int64
	p.onAllCores(func(*worker) {
		for i := next.Add(1) - 1; i < int64(len(p.window)); i = next.Add(1) - 1 {
			p.window[i].decode(p.head, p.share)
		}
	})
	for _, r := range p.window {
		if r.err != nil {
			return fmt.Errorf("the record before byte %d: %w", r.end, r.err)
		}
		p.deal(r)
	}
	p.onAllCores((*worker).applyAll)
	p.spare, p.window, p.data = append(p.spare, p.window...), p.window[:0], p.data[:0]
	return nil
}

func (p *pass) onAllCores(work func(*worker)) {
	var others sync.WaitGroup
	for _, w := range p.workers[1:] {
		others.Go(func() { work(w) })
	}
	work(p.workers[0])
	others.Wait()
}

// deal gives a record's entries their slots, and hands them to the workers of those. It is the one step that
// must go in the log's order, so it works on whole runs of entries where it can.
func (p *pass) deal(r *decodedRecord) {
	var last *worker
	for i := range r.entries {
		e := &r.entries[i]
		p.resolve(r, e)
		if e.slot != undefined && (e.op == record.Newest || e.op == record.Late) {
			p.found.Add(wal.Content{Samples: 1, MinTime: e.time, MaxTime: e.time})
			p.samples++
		}
		if e.slot == undefined || e.slot == leftOut {
			last = nil
			continue
		}
		w := p.workers[e.slot/paged.Size%uint32(len(p.workers))]
		if w != last {
			w.runs = append(w.runs, entryRun{record: r, first: i})
			last = w
		}
		w.runs[len(w.runs)-1].end = i + 1
	}
}

// resolve replaces the numbers in an entry by what they stand for.
func (p *pass) resolve(r *decodedRecord, e *entry) {
	number := e.slot
	switch {
	case e.op == record.Metadata:
		p.metadata[number] = r.metadata[e.extra]
		e.slot = undefined
	case e.op == record.Series:
		d := &r.definitions[e.extra]
		d.metadata = p.metadata[d.metadataNumber]
		for len(p.slots) <= int(number) {
			p.slots = append(p.slots, undefined)
		}
		p.slots[number], e.slot = d.slot, d.slot
	case int(number) < len(p.slots):
		e.slot = p.slots[number]
	default:
		e.slot = undefined
	}
}
