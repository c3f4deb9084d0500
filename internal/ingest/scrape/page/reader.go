package page

import (
	"bytes"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Reader reads the pages of one target. Only its metadata methods are for other goroutines.
type Reader struct {
	// MaxSeries is the store's limit on series, or 0. It may be changed between calls.
	MaxSeries int

	settings Settings

	contentType string
	format      exposition.Format

	// plan is that of the last page that was stored, at the time lastPage, which is 0 before the first.
	plan     *plan
	lastPage int64
	// processStart is that page's process_start_time_seconds, or 0.
	processStart int64
	// absent says that the plan's series have their stale markers.
	absent  bool
	refusal refusal
	pending pending
	// published is the plan's layout, for other goroutines.
	published atomic.Pointer[layout]
}

// pending is what Commit will make true.
type pending struct {
	// plan is nil unless a page was read. It may be the Reader's own.
	plan         *plan
	time         int64
	processStart int64
	exemplars    []sentExemplars
	absent       bool
}

// NewReader returns the Reader of one target. It infers no starts on its first page.
func NewReader(settings Settings) *Reader {
	if settings.Shared == nil {
		settings.Shared = NewShared()
	}
	if settings.Memory == nil {
		settings.Memory = unlimited{}
	}
	if settings.Validation == model.UnsetValidation {
		settings.Validation = model.UTF8Validation
	}
	r := &Reader{settings: settings}
	r.adopt(&plan{layout: &layout{}})
	return r
}

// Read adds to the empty batch the rows of a page scraped at time t, and then stale markers for the
// series that have gone. On an error the batch is empty again. It neither changes nor keeps body.
func (r *Reader) Read(b *metric.Batch, body []byte, contentType string, t int64) (Stats, error) {
	r.discard()
	format, err := r.formatOf(contentType)
	if len(body) == 0 {
		// As for Prometheus, an empty page is good in any format.
		stats, err := r.read(b, body, 0, exposition.Text, t)
		stats.Format = format
		return stats, err
	}
	if err == nil && format.IsText() {
		body, err = textfile.Decode(body)
	}
	if err != nil {
		return Stats{Format: format}, err
	}
	stats, err := r.read(b, body, 0, format, t)
	// Line ends are mended only after a failure, because a good page may have CRLF within a label.
	if err == nil || errors.Is(err, budget.ErrNoMemory) || !format.IsText() || bytes.IndexByte(body, '\r') < 0 {
		return stats, err
	}
	if err := r.settings.Memory.Cover(int64(len(body))); err != nil {
		return stats, err
	}
	mended, err := textfile.Clean(body)
	if err != nil {
		return stats, err
	}
	return r.read(b, mended, len(mended), format, t)
}

// read reads a page, for which so many bytes have been copied already.
func (r *Reader) read(b *metric.Batch, body []byte, copied int, format exposition.Format, t int64) (Stats, error) {
	stats, err := r.attempt(b, body, copied, format, t)
	if errors.Is(err, budget.ErrNoMemory) && r.isRetryDue(t) {
		// The series that exist must not fail for the sake of those that were refused.
		r.refusal.retryAt = t + retryMillis
		return r.attempt(b, body, copied, format, t)
	}
	return stats, err
}

func (r *Reader) attempt(b *metric.Batch, body []byte, copied int, format exposition.Format, t int64) (Stats, error) {
	w := startWork(r, format, t)
	defer w.finish()
	w.needed = int64(copied)
	stats, err := w.read(b, body)
	if stats.Format = format; err != nil {
		r.discard()
		clearRows(b)
	}
	return stats, err
}

func (r *Reader) formatOf(contentType string) (exposition.Format, error) {
	if r.format == 0 || contentType != r.contentType {
		r.contentType, r.format = contentType, exposition.FormatOf(contentType)
		if r.format == 0 {
			r.format = exposition.FormatOf(config.ScrapeProtocolsHeaders[r.settings.FallbackProtocol])
		}
	}
	if r.format == 0 {
		return 0, fmt.Errorf("the Content-Type %.200q names no format of metrics; set fallback_scrape_protocol to read it anyway", contentType)
	}
	return r.format, nil
}

// Absent adds stale markers for a failed scrape or a target that has gone, unless they are stored
// already. The last page stays the base for inferring starts.
func (r *Reader) Absent(b *metric.Batch, t int64) {
	r.discard()
	r.pending.absent = true
	w := startWork(r, 0, t)
	defer w.finish()
	w.addStaleMarkers(b, func(int) bool { return true })
}

// Commit says that the store took the batch of the last Read or Absent, and learns its refs.
// Until then the Reader is as it was before that call.
func (r *Reader) Commit(b *metric.Batch) {
	r.absent = r.absent || r.pending.absent
	if next := r.pending.plan; next != nil {
		for i := range b.Series {
			if at := b.Series[i].Row; at < len(next.rows) {
				next.rows[at].learn(b.Refs[at])
			}
		}
		for _, sent := range r.pending.exemplars {
			next.noteExemplars(sent)
		}
		r.lastPage, r.processStart, r.absent = r.pending.time, r.pending.processStart, false
		if next != r.plan {
			r.settings.Memory.Keep(int64(next.layout.ownBytes + max(next.size()-r.plan.size(), 0)))
		}
		r.adopt(next)
		r.learnRefusals(&b.Outcome)
	}
	r.discard()
}

// Forget drops the refs, so that the next batch names each series by its labels.
func (r *Reader) Forget() {
	r.discard()
	for i := range r.plan.rows {
		r.plan.rows[i].ref = 0
	}
}

// Close releases what the Reader shares with others.
func (r *Reader) Close() {
	r.discard()
	r.adopt(&plan{layout: &layout{}})
	r.lastPage, r.processStart = 0, 0
}

func (r *Reader) adopt(next *plan) {
	if r.plan == next {
		return
	}
	if r.plan != nil {
		r.settings.Shared.release(r.plan.layout)
	}
	r.plan = next
	r.published.Store(next.layout)
}

// discard forgets a call that was not committed.
func (r *Reader) discard() {
	if next := r.pending.plan; next != nil && next != r.plan {
		r.settings.Shared.release(next.layout)
	}
	r.pending = pending{exemplars: r.pending.exemplars[:0]}
}
