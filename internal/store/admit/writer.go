package admit

import (
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/limits"
)

// writer is the state of one batch on its way in. Its memory is reused.
type writer struct {
	*Admitter
	batch    *metric.Batch
	now      time.Time
	limits   *limits.Limits
	policies *policies
	// accepted is the times that a sample may have.
	accepted metric.Period

	// rows holds each row's series, or why it has none. tx owns those series, whose slots are in owned.
	rows  []rowSeries
	owned []uint32
	tx    head.Tx
	// layers is nil until something has to be read from the store.
	layers *history.Layers
	// log is the record being made.
	log openRecord

	// beginnings holds the verdicts on the batch's newcomers, by row.
	beginnings map[int]starts.Beginning
	// hasRenamed says that one of them goes on from a series that has left the page.
	hasRenamed bool
	// postponed holds the points that wait for the end of the batch.
	postponed [][]arrival
	timelines map[uint32]*timeline
	// cacheRoom is how many more samples of blocks the timelines may keep.
	cacheRoom int
	faults    batchProblems

	// These are working memory.
	group                []arrival
	order                timeOrder
	arriving, resettling settlement
	creating             creation
	labels               []labels.Label
	builder              index.Builder
}

// rowSeries is the series of a row. A row that is refused may have none.
type rowSeries struct {
	series  *head.Series
	slot    uint32
	refusal metric.Reason
}

func (w *writer) write(b *metric.Batch) error {
	w.batch, w.now, w.limits, w.policies = b, w.Now(), w.Limits.Get(), w.Admitter.policies.Load()
	defer func() { w.batch, w.log.undescribed, w.log.exemplars = nil, nil, nil }()
	w.accepted = limits.UnknownPeriod(w.now)
	if retention := w.limits.RetentionTime; retention > 0 {
		w.accepted.MinTime = w.now.Add(-retention).UnixMilli()
	}
	if err := w.acquireSeries(); err != nil {
		return err
	}
	defer w.tx.End()
	w.noteLaggards()
	w.findRelabelling()
	w.judgeNewcomers()

	w.log.reset(b)
	w.beginRecord()
	// Even after a panic, the log must get what the head has, and flushes must go on.
	defer w.endRecord(b.Len())
	w.writeRows()
	w.admitPostponed()
	w.closeTimelines()
	w.reportProblems()
	return nil
}

// noteLaggards keeps the series of a sender that is behind from being taken for stopped ones. They would
// leave memory, and might not get back in.
func (w *writer) noteLaggards() {
	behind := w.now.Add(-time.Minute).UnixMilli()
	for row, at := range w.batch.Times {
		if at < behind && w.rows[row].series != nil {
			w.Head.NoteHeard(w.rows[row].slot, w.now)
		}
	}
}

// isWorthKeeping is false after a huge batch, whose memory should not stay in the pool.
func (w *writer) isWorthKeeping() bool {
	const mostRows, mostBytes = 1 << 15, 1 << 20
	return cap(w.rows) <= mostRows && cap(w.log.Bytes()) <= mostBytes
}

// stored returns all that the store holds, the batch so far included. It is valid until the next record begins.
func (w *writer) stored() *history.Layers {
	if w.layers == nil {
		w.layers = history.Open(w.Catalog, w.Head, func() *head.View { return w.Head.OpenLatest(&w.tx) })
	}
	return w.layers
}

func (w *writer) closeLayers() {
	if w.layers != nil {
		w.layers.Close()
		w.layers = nil
	}
}

// history returns all that is stored of a series.
func (w *writer) history(slot uint32) history.History { return w.stored().OfSlot(slot, &w.builder) }

// loaded returns an owned series, which knows its newest and its previous sample.
func (w *writer) loaded(slot uint32) *head.Series {
	series := w.Head.At(slot)
	if !series.IsLoaded() {
		w.load(slot, series)
	}
	return series
}

// maxValueless is how many NaNs in a row a write looks past for the previous sample. The quantiles of
// an idle summary are NaN for months, and each restart would read them all.
const maxValueless = 4096

func (w *writer) load(slot uint32, series *head.Series) {
	var h history.History
	if line := w.timelines[slot]; line != nil {
		h = line.history() // Late samples can make a series load again and again.
	} else {
		h = w.history(slot)
	}
	var newest, previous *metric.Sample
	if len(h) > 0 {
		newest, previous = lastSamples(h)
	}
	hadValue := series.HasValue()
	w.Head.Load(slot, newest, previous)
	switch {
	case !hadValue && previous == nil:
	case !w.log.isOpen:
		series.Logged = 0 // Its next definition will carry the previous sample.
	case series.Logged == w.log.segment:
		w.logPrevious(slot, series)
	}
}

// lastSamples returns a series' newest sample, and its last with a value. Either may be nil.
func lastSamples(h history.History) (newest, previous *metric.Sample) {
	seen := 0
	h.Backward(history.Last, func(s *metric.Sample) bool {
		if newest == nil {
			newest = new(*s)
		}
		if history.Counts(s) {
			previous = new(*s)
			previous.Flags &^= metric.Hidden
		}
		seen++
		return previous == nil && seen <= maxValueless
	})
	return newest, previous
}
