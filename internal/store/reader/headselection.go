package reader

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
)

// headSelection gives the selected series of the head, a batch at a time. Their labels and samples lie all over
// memory, so most of the work is waiting for it, and the cores share that.
type headSelection struct {
	// unread holds slots, in order of labels if the selection is sorted.
	unread []uint32
	// joined has a bit for each slot whose parts were added to a series from the blocks.
	joined []atomic.Uint64
}

func (h *headSelection) open(s *selection) error {
	view := s.querier.view
	slots, err := view.SelectSlots(s.ctx, s.during, s.matchers)
	if err != nil {
		return err
	}
	h.unread = slots.ToArray()
	if s.sorted {
		view.Head.Index.Sort(h.unread)
	} else if !s.blocks.isDone() {
		h.joined = make([]atomic.Uint64, slots.DenseSize())
	}
	return nil
}

// nextBatch returns some series that were not joined, or none at the end.
func (h *headSelection) nextBatch(s *selection) (batch []Series) {
	for len(batch) == 0 && len(h.unread) > 0 && s.goesOn() {
		slots := h.takeSlots(s.nextBatchSize())
		batch = make([]Series, len(slots))
		sharePieces(len(slots), func() {}, func(from, to int) {
			buildPiece(s, slots[from:to], batch[from:to])
		})
		batch = slices.DeleteFunc(batch, func(series Series) bool { return len(series.parts) == 0 })
	}
	return batch
}

// buildPiece puts the series of some slots that the selection takes at the front of dst. It overwrites the slots.
func buildPiece(s *selection, slots []uint32, dst []Series) {
	view, parts := s.querier.view, newHeadParts(s, len(slots))
	view.View.Prefetch(slots)
	taken := slots[:0]
	for _, slot := range slots {
		if found := parts.extend(nil, slot); len(found) > 0 {
			dst[len(taken)] = s.newSeries(labels.EmptyLabels(), found)
			taken = append(taken, slot)
		}
	}
	view.Head.Index.Prefetch(taken)
	var builder index.Builder
	for i, slot := range taken {
		dst[i].labels = index.Labels(&view.Head.Index, slot, &builder)
	}
}

// takeSlots returns up to so many unread slots that were not joined. They take the place of those that it read.
func (h *headSelection) takeSlots(most int) []uint32 {
	slots := h.unread[:0]
	for len(slots) < most && len(h.unread) > 0 {
		slot := h.unread[0]
		h.unread = h.unread[1:]
		if h.joined == nil || h.joined[slot/64].Load()&(1<<(slot%64)) == 0 {
			slots = append(slots, slot)
		}
	}
	return slots
}

// join adds their parts in the head to some series from the blocks. It calls meanwhile on this goroutine.
func (h *headSelection) join(s *selection, batch []Series, meanwhile func()) {
	if len(h.unread) == 0 {
		meanwhile()
		return
	}
	sharePieces(len(batch), meanwhile, func(from, to int) {
		parts := newHeadParts(s, to-from)
		for i := from; i < to; i++ {
			ref := s.querier.view.Head.Find(head.NameOf(batch[i].labels))
			slot := head.SlotOf(ref)
			// A slot beyond all candidates belongs to a series that came after the selection began.
			if ref != 0 && int(slot/64) < len(h.joined) {
				h.joined[slot/64].Or(1 << (slot % 64))
				batch[i].parts = parts.extend(batch[i].parts, slot)
			}
		}
	})
}

// headParts finds and allocates the parts of some series. It serves one goroutine.
type headParts struct {
	selection *selection
	parts     slab[history.HeadPart]
	histories slab[history.Part]
	// candidate and found are working memory.
	candidate history.HeadPart
	found     history.History
}

func newHeadParts(s *selection, series int) *headParts {
	p := &headParts{selection: s}
	// With churn, many candidates have nothing in the period.
	p.parts.size, p.histories.size = series/4, series
	return p
}

// extend returns a history with the parts of a slot added that the selection takes.
func (p *headParts) extend(earlier history.History, slot uint32) history.History {
	view := p.selection.querier.view
	p.found = append(p.found[:0], earlier...)
	for generation := range view.View.Periods {
		p.candidate = view.HeadPart(generation, slot)
		if !p.candidate.IsEmpty() && p.selection.takes(&p.candidate) {
			p.found = append(p.found, p.parts.add(p.candidate))
		}
	}
	if len(p.found) == len(earlier) {
		return earlier
	}
	return p.histories.addAll(p.found)
}

// pieceSize is how many series a goroutine takes on at a time.
const pieceSize = 64

// sharePieces calls work for pieces of so many series, on as many cores as pay. This goroutine first calls
// meanwhile, and then helps.
func sharePieces(series int, meanwhile func(), work func(from, to int)) {
	var taken atomic.Int64
	takePieces := func() {
		for {
			from := int(taken.Add(pieceSize)) - pieceSize
			if from >= series {
				return
			}
			work(from, min(from+pieceSize, series))
		}
	}
	var helpers sync.WaitGroup
	// The caller's goroutine recovers from a panic, which on another would end the server.
	var failure atomic.Pointer[any]
	defer func() {
		helpers.Wait()
		if cause := failure.Load(); cause != nil {
			panic(*cause)
		}
	}()
	const piecesPerHelper = 2
	for range min(runtime.GOMAXPROCS(0)-1, series/(piecesPerHelper*pieceSize)) {
		helpers.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					failure.Store(&cause)
				}
			}()
			takePieces()
		})
	}
	meanwhile()
	takePieces()
}
