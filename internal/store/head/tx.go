package head

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Tx is one writer's hold on some series. It is for one goroutine, and can be used again after End.
//
// Samples are added between Resume and Pause, during which the caller keeps the head from being frozen.
// Views that are opened after End see them.
type Tx struct {
	head   *Head
	number uint32
	// views may have to be told of the samples that they must not see. All of them see the transactions up
	// to seenByAll.
	views     []*View
	seenByAll uint32

	generation *Generation
	// added is what the generation has yet to be told of, and day is the last that it has been told of.
	added contents
	day   int64
	// page is the one that was last changed, or nil. Its lock is held if isLocked is set.
	isLocked   bool
	lock       *pageLock
	page       *generationPage
	pageNumber uint32

	lastMetadata *MetadataEntry
	token        []byte
	// unpacked is the memory of a series' previous histogram.
	unpacked histogram.Histogram
}

// maxTries is how often Begin lets go of all series to wait for one, before it waits with those that it has.
const maxTries = 3

// Begin starts a transaction that owns the series in some slots. It waits for their present owners.
func (h *Head) Begin(tx *Tx, slots []uint32) {
	*tx = Tx{head: h, token: tx.token, unpacked: tx.unpacked}
	for range maxTries {
		tx.number = h.users.begin()
		rival := tx.acquire(slots)
		if rival == 0 {
			tx.noteViews()
			return
		}
		h.users.end(tx.number)
		h.users.awaitEnd(rival)
	}
	// Those who wait in order of slot cannot wait for each other in a circle.
	ordered := slices.Sorted(slices.Values(slots))
	tx.number = h.users.begin()
	for i := range ordered {
		for rival := tx.acquire(ordered[i : i+1]); rival != 0; rival = tx.acquire(ordered[i : i+1]) {
			h.users.awaitEnd(rival)
		}
	}
	tx.noteViews()
}

// acquire takes series until it meets one of a running transaction. It returns that one's number, or 0.
func (tx *Tx) acquire(slots []uint32) (rival uint32) {
	h := tx.head
	// The series of a batch mostly had the same owner, and lie in the same page.
	var ended uint32
	var page *[pageSize]Series
	pageNumber := uint32(math.MaxUint32)
	for _, slot := range slots {
		if slot/pageSize != pageNumber {
			pageNumber = slot / pageSize
			page = h.series.Page(pageNumber)
		}
		s := &page[slot%pageSize]
		for owner := s.owner.Load(); owner != tx.number; owner = s.owner.Load() {
			if owner != ended && h.users.runs(owner) {
				return owner
			}
			ended = owner
			if s.owner.CompareAndSwap(owner, tx.number) {
				break
			}
		}
	}
	return 0
}

// noteViews comes after the series are acquired. A view that is opened later sees all earlier owners of these series.
func (tx *Tx) noteViews() {
	tx.views = *tx.head.users.isolated.Load()
	tx.seenByAll = tx.number
	for _, v := range tx.views {
		if isLater(tx.seenByAll, v.seesAllUpTo) {
			tx.seenByAll = v.seesAllUpTo
		}
	}
}

// Owns reports whether the transaction owns the series in a slot.
func (tx *Tx) Owns(slot uint32) bool { return tx.head.At(slot).owner.Load() == tx.number }

// Resume makes the transaction write to the generation that is now active.
func (tx *Tx) Resume() {
	tx.generation, tx.added, tx.day = tx.head.Active(), contents{period: metric.NoTime()}, math.MinInt64
}

// Pause tells the generation what has been added, after which it may be frozen.
func (tx *Tx) Pause() {
	tx.Unlock()
	tx.generation.add(tx.added)
	tx.head.memory.Charge(tx.added.footprint())
	tx.generation, tx.page = nil, nil
}

// End gives up the series.
func (tx *Tx) End() {
	tx.head.users.end(tx.number)
	*tx = Tx{token: tx.token, unpacked: tx.unpacked}
}

// lockPage returns the generation's page for a slot. It stays locked until Unlock, or until another is.
func (tx *Tx) lockPage(slot uint32) *generationPage {
	if !tx.isLocked || tx.pageNumber != slot/pageSize {
		tx.switchPage(slot)
	}
	return tx.page
}

func (tx *Tx) switchPage(slot uint32) {
	tx.Unlock()
	if tx.page == nil || tx.pageNumber != slot/pageSize {
		tx.pageNumber = slot / pageSize
		tx.page, tx.lock = tx.generation.pages.MakePage(tx.pageNumber), tx.head.locks.Page(tx.pageNumber)
	}
	tx.lock.Lock()
	tx.isLocked = true
	if tx.page.streams == nil {
		tx.page.streams = new([pageSize]stream)
		tx.added.pages++
	}
}

// Unlock ends a run of calls to Continue.
func (tx *Tx) Unlock() {
	if tx.isLocked {
		tx.added.largestPage = max(tx.added.largestPage, int64(tx.page.arena.used))
		tx.lock.Unlock()
		tx.isLocked = false
	}
}

// cover notes a time that the generation now has something of.
func (tx *Tx) cover(time int64) {
	p := &tx.added.period
	if p.Has(time) && uint64(time-tx.day) < Day {
		return
	}
	p.MinTime, p.MaxTime = min(p.MinTime, time), max(p.MaxTime, time)
	if uint64(time-tx.day) >= Day {
		tx.day = Floor(time, Day)
		tx.generation.addDay(tx.day)
	}
}
