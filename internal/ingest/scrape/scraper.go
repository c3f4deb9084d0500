package scrape

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
)

var (
	errPanic = errors.New("internal error while reading the page")
	errStore = errors.New("storing the scrape")
)

// maxPooledRows keeps a batch that is lent again to a few megabytes.
const maxPooledRows = 128 << 10

// batches are lent for one scrape, so that an idle target holds none.
var batches = sync.Pool{New: func() any { return new(metric.Batch) }}

// scraper carries out the scrapes of one target. Only its loop's goroutine uses it.
type scraper struct {
	env     *environment
	logger  *slog.Logger
	plan    *plan
	memory  memory
	fetcher fetcher
	reader  *page.Reader
	// replaced are earlier Readers. Those of their series that the next scrape lacks go stale.
	replaced []*page.Reader
	report   report
	// refusing is whether the store refused rows of the last scrape.
	refusing bool
	// lastGood is the time of the last page that was stored, or 0. Other goroutines read it.
	lastGood *atomic.Int64
	// wasGone and hasNewReader say what has happened since that page.
	wasGone, hasNewReader bool
}

// result is how a scrape went.
type result struct {
	began time.Time
	// t is the time of the samples, and fetchMillis how long after it the response ended.
	t, fetchMillis int64
	bodyBytes      int
	stats          page.Stats
	err            error
}

func newScraper(p *plan, env *environment, logger *slog.Logger, lastGood *atomic.Int64) *scraper {
	s := &scraper{env: env, logger: logger.With("target", p.logName()), plan: p, lastGood: lastGood}
	s.memory.budget, s.fetcher.memory = env.Memory, &s.memory
	s.reader = p.newReader(&s.memory)
	p.shown.SetMetadataStore(s.reader)
	return s
}

func (s *scraper) adopt(p *plan) {
	previous := s.plan
	if p == previous {
		return
	}
	s.plan = p
	s.fetcher.request = nil
	if p.reading != previous.reading {
		s.replaceReader()
	}
	p.shown.SetMetadataStore(s.reader)
}

func (s *scraper) replaceReader() {
	s.replaced = append(s.replaced, s.reader)
	s.reader, s.hasNewReader = s.plan.newReader(&s.memory), true
	s.plan.shown.SetMetadataStore(s.reader)
}

// scrape fetches the page and stores it, or that it failed, at the given time.
func (s *scraper) scrape(at time.Time) {
	r := result{began: time.Now(), t: at.UnixMilli()}
	ctx, cancel := context.WithTimeout(s.env.ctx, s.plan.timeout)
	defer cancel()
	s.memory.begin(ctx, s.lastGood.Load() != 0)
	defer s.memory.end()
	body, err := s.fetcher.fetch(ctx, s.plan)
	r.fetchMillis, r.err = max(time.Now().UnixMilli()-r.t, 0), err

	b := batches.Get().(*metric.Batch)
	defer recycle(b)
	if r.err == nil {
		r.bodyBytes = len(body.bytes())
		r.err = s.storePage(b, body, &r)
		s.memory.giveBack(body.buffer)
	}
	if r.err != nil && s.env.ctx.Err() != nil {
		return // Our own shutdown says nothing about the target.
	}
	shown := r.err
	if r.err == nil {
		shown = s.noteRefusals(b, r.stats)
		s.env.formats.set(s, r.stats.Format)
	} else {
		s.memory.uncover()
		s.noteFailure(r.err)
		s.storeAbsence(s.reader, b, r.t, func() { s.report.add(b, s.plan, &r) })
	}
	s.retireReplaced(b, r.t)
	if s.plan.mayAskForText() {
		s.fetcher.negotiate(&r)
	}

	took := time.Since(r.began)
	s.env.metrics.duration.Observe(took.Seconds())
	s.plan.shown.Report(at, took, shown)
}

// storePage stores the page and the report on it as one batch, or nothing.
func (s *scraper) storePage(b *metric.Batch, body body, r *result) error {
	if s.lastGood.Load() == 0 || s.hasNewReader {
		defer s.env.firstPages.take()()
	}
	s.reader.MaxSeries = int(s.env.maxSeries.Load())
	err := s.store(s.reader, b, func() (err error) {
		if r.stats, err = s.reader.Read(b, body.bytes(), body.contentType, r.t); err != nil {
			return err
		}
		b.Page.Duration, b.Settled = r.fetchMillis, body.settled
		s.describeHandover(&b.Page)
		s.report.add(b, s.plan, r)
		return nil
	})
	if err == nil {
		s.lastGood.Store(r.t)
		s.wasGone, s.hasNewReader = false, false
	}
	if errors.Is(err, errPanic) {
		s.replaceReader() // Its state cannot be trusted.
	}
	return err
}

// describeHandover says whether the page's events may already be counted under other names.
func (s *scraper) describeHandover(page *metric.Page) {
	lastGood := s.lastGood.Load()
	page.IsFirst = lastGood == 0
	if s.hasNewReader {
		page.CountedUntil = lastGood
	}
	if !page.IsFirst && !s.wasGone {
		return
	}
	if until := s.env.departures.lastScraped(s.plan); until > lastGood {
		page.CountedUntil, page.Relabelled = until, true
	}
}

// storeAbsence stores stale markers for a Reader's series, and the rows that addReport adds.
func (s *scraper) storeAbsence(reader *page.Reader, b *metric.Batch, t int64, addReport func()) {
	err := s.store(reader, b, func() error {
		reader.Absent(b, t)
		addReport()
		return nil
	})
	if err != nil {
		s.logger.Debug("Stale markers were not stored", "err", err)
	}
}

// store appends the rows that fill adds, and has the Reader and the report learn from the outcome.
func (s *scraper) store(reader *page.Reader, b *metric.Batch, fill func() error) error {
	attempt := func() error {
		b.Reset(metric.Scrape)
		s.report.begin()
		if err := s.guard(fill); err != nil {
			return err
		}
		if b.Len() == 0 {
			return nil
		}
		if err := s.env.Store.Append(b); err != nil {
			return fmt.Errorf("%w: %w", errStore, err)
		}
		return nil
	}
	err := attempt()
	if errors.Is(err, metric.ErrExpiredRef) {
		reader.Forget()
		s.report.forget()
		err = attempt()
	}
	if err != nil {
		return err
	}
	s.report.commit(b)
	return s.guard(func() error { reader.Commit(b); return nil })
}

// guard turns a panic over one target's page into an error of that target.
func (s *scraper) guard(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.logger.Error("Reading a page panicked; please report this", "panic", cause, "stack", string(debug.Stack()))
			err = fmt.Errorf("%w: %v", errPanic, cause)
		}
	}()
	return work()
}

// retireReplaced follows a scrape at time t. The store leaves out the marker of each series that
// has a sample from that scrape.
func (s *scraper) retireReplaced(b *metric.Batch, t int64) {
	for _, reader := range s.replaced {
		s.storeAbsence(reader, b, t, func() {})
		reader.Close()
	}
	s.replaced = nil
}

// markStale ends all series of a target that has gone.
func (s *scraper) markStale(at time.Time) {
	ctx, cancel := context.WithTimeout(s.env.ctx, s.plan.timeout)
	defer cancel()
	s.memory.begin(ctx, true)
	defer s.memory.end()
	b := batches.Get().(*metric.Batch)
	defer recycle(b)
	t := at.UnixMilli()
	s.storeAbsence(s.reader, b, t, func() { s.report.addStale(b, s.plan, t) })
	s.retireReplaced(b, t)
}

func (s *scraper) close() {
	s.plan.shown.SetMetadataStore(nil)
	s.env.formats.byScraper.Delete(s)
	for _, reader := range append(s.replaced, s.reader) {
		reader.Close()
	}
}

func recycle(b *metric.Batch) {
	if max(cap(b.Refs), 2*cap(b.Series), 2*cap(b.Exemplars)) > maxPooledRows {
		return
	}
	b.Reset(metric.Scrape)
	batches.Put(b)
}
