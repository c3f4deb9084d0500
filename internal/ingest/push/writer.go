package push

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// BatchRows is the number of rows at which a receiver should end a batch and begin another, so that
// a large request neither owns its series for long nor swells in memory.
const BatchRows = 16 << 10

// Store is what a receiver needs of the store.
type Store interface {
	// Append makes a batch visible, and fills in its refs and outcome.
	// It fails with metric.ErrExpiredRef or an error that wraps metric.ErrUnavailable.
	Append(*metric.Batch) error
	// Sync returns when all earlier batches are on disk.
	Sync() error
}

// Rows is a receiver's view of one batch of a request.
type Rows interface {
	// Fill adds the rows to r.Batch and its own refusals to r.Report. If a ref has expired it is
	// called again, with both as they were before and with r.Lookup finding nothing.
	Fill(r *Request) error
	// Point numbers the sender's point that a row came from. The rows of a point are consecutive.
	Point(row int) int
	// Name names a row's series to the sender.
	Name(row int) string
}

// Writer takes one protocol's requests to the store. It is safe for concurrent use.
type Writer struct {
	store   Store
	source  metric.Source
	logger  *slog.Logger
	refs    *refCache
	created time.Time
	idle    sync.Pool

	logRefusal            rate.Sometimes
	samples, expiredRefs  prometheus.Counter
	storeFailures, pushes prometheus.Counter
	refused               *prometheus.CounterVec
}

// NewWriter returns the writer of one protocol. Its metrics carry the source as their protocol
// label, so a registerer takes one writer a source. The budget, the logger and the registerer may be nil.
func NewWriter(store Store, source metric.Source, memory *budget.Budget, logger *slog.Logger, reg prometheus.Registerer) *Writer {
	opts := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: name, Help: help, ConstLabels: prometheus.Labels{"protocol": source.String()}}
	}
	auto := promauto.With(reg)
	return &Writer{
		store: store, source: source, logger: cmp.Or(logger, slog.New(slog.DiscardHandler)),
		refs: newRefCache(memory), created: time.Now(),
		logRefusal:    rate.Sometimes{Interval: time.Minute},
		pushes:        auto.NewCounter(opts("onset_push_requests_total", "Pushes that were admitted for decoding.")),
		samples:       auto.NewCounter(opts("onset_push_samples_total", "Pushed samples that the store took, repeats included.")),
		expiredRefs:   auto.NewCounter(opts("onset_push_expired_ref_batches_total", "Batches written again with labels because a series had left memory.")),
		storeFailures: auto.NewCounter(opts("onset_push_store_failures_total", "Times that the store could not take or sync a push.")),
		refused:       auto.NewCounterVec(opts("onset_push_refused_points_total", "Pushed points that were not stored."), []string{"reason"}),
	}
}

// Request is one push on its way to the store. It is for one goroutine.
type Request struct {
	// Batch is the batch being filled. After Append it holds the store's refs and outcome.
	Batch metric.Batch
	// Report covers all batches so far.
	Report Report
	// Settled says that the sender is another Onset.
	Settled bool

	writer   *Writer
	minute   uint32
	uncached bool
	learned  []learnedRef
}

type learnedRef struct {
	key        Key
	row        int
	tag, group uint32
}

// Begin starts a request, which must be closed.
func (w *Writer) Begin() *Request {
	r, ok := w.idle.Get().(*Request)
	if !ok {
		r = &Request{writer: w}
	}
	r.minute = uint32(time.Since(w.created) / time.Minute)
	w.pushes.Inc()
	return r
}

// Lookup returns the ref and tag that were remembered for a series. If the ref is 0, the receiver
// gives the row its labels and calls Remember.
func (r *Request) Lookup(key Key) (ref metric.Ref, tag uint32) {
	if r.uncached {
		return 0, 0
	}
	known := r.writer.refs.get(key, r.minute)
	return known.Ref, known.Tag
}

// LookupAll is Lookup for a few dozen keys, and much faster a key when there are many series.
func (r *Request) LookupAll(keys []Key, known []Known) {
	if r.uncached {
		clear(known)
		return
	}
	r.writer.refs.prefetch(keys)
	for i, key := range keys {
		known[i] = r.writer.refs.get(key, r.minute)
	}
}

// Remember caches the ref that the store will give a row. The tag is the receiver's own note,
// such as the series' kind or a digest of its metadata.
func (r *Request) Remember(key Key, row int, tag uint32) { r.RememberInGroup(key, row, tag, 0) }

// RememberInGroup is Remember with a second note, which LookupAll returns.
func (r *Request) RememberInGroup(key Key, row int, tag, group uint32) {
	r.learned = append(r.learned, learnedRef{key: key, row: row, tag: tag, group: group})
}

// Append fills a batch from rows, stores it, sorts its notes by row and adds the refusals to the report.
// It returns the error of rows.Fill, or the store's, after which the sender should retry.
func (r *Request) Append(rows Rows) error {
	w, before := r.writer, r.Report.clone()
	err := r.attempt(rows, false)
	if errors.Is(err, metric.ErrExpiredRef) {
		// Only this batch's entries are replaced: the rest of the cache is as good as it was.
		w.expiredRefs.Inc()
		r.Report = before
		err = r.attempt(rows, true)
	}
	if err != nil {
		return err
	}
	for _, l := range r.learned {
		if ref := r.Batch.Refs[l.row]; ref != 0 && ref != metric.SameSeries {
			w.refs.put(l.key, Known{Ref: ref, Tag: l.tag, Group: l.group}, r.minute)
		} else {
			w.refs.remove(l.key, r.minute)
		}
	}
	r.account(rows)
	return nil
}

func (r *Request) attempt(rows Rows, uncached bool) error {
	r.Batch.Reset(r.writer.source)
	r.Batch.Settled = r.Settled
	r.learned, r.uncached = r.learned[:0], uncached
	if err := rows.Fill(r); err != nil || r.Batch.Len() == 0 {
		return err
	}
	err := r.writer.store.Append(&r.Batch)
	if err != nil && !errors.Is(err, metric.ErrExpiredRef) {
		r.writer.storeFailures.Inc()
	}
	return err
}

// account counts the batch's samples, and reports each point that lost a row, once.
func (r *Request) account(rows Rows) {
	b := &r.Batch
	samples := 0
	for _, kind := range b.Kinds {
		if !kind.Has(metric.NoSample) {
			samples++
		}
	}
	slices.SortFunc(b.Outcome.Notes, func(x, y metric.Note) int { return x.Row - y.Row })
	lastPoint := -1
	for _, note := range b.Outcome.Notes {
		if !note.Reason.Refused() {
			continue
		}
		if !b.Kinds[note.Row].Has(metric.NoSample) {
			samples--
		}
		if point := rows.Point(note.Row); point != lastPoint {
			lastPoint = point
			r.Report.Refuse(note.Reason.String(), 1, func() (string, string) { return rows.Name(note.Row), note.Reason.Explain() })
		}
	}
	r.writer.samples.Add(float64(max(samples, 0)))
}

// Sync returns when the request is on disk. It is needed even if every row was a repeat, because
// the request that first brought them may not have been synced yet.
func (r *Request) Sync() error {
	err := r.writer.store.Sync()
	if err != nil {
		r.writer.storeFailures.Inc()
	}
	return err
}

// Close counts and logs the report. The request must not be used afterwards.
func (r *Request) Close() {
	w := r.writer
	for _, c := range r.Report.counts {
		w.refused.WithLabelValues(c.reason).Add(float64(c.points))
	}
	if len(r.Report.counts) > 0 {
		w.logRefusal.Do(func() {
			w.logger.Warn("Pushed points were refused", "protocol", w.source.String(), "report", r.Report.Message())
		})
	}
	r.Report, r.Settled = Report{}, false
	r.Batch.Reset(w.source)
	if cap(r.Batch.Refs) <= 4*BatchRows {
		w.idle.Put(r)
	}
}
