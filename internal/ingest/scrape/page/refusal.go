package page

import (
	"fmt"
	"time"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Series that the store will not take must not cost memory and time scrape after scrape, so a Reader leaves
// some out of its batches:
//
//   - A new entry is skipped, and nothing of it is kept, if there is no memory to keep it in or the page is
//     already far beyond the limit on series.
//   - Of the series that the store has refused, all but the first probeRows are withheld. They are offered
//     again once the store takes those, and in any case after retryMillis.
const (
	probeRows   = 1000
	retryMillis = int64(5 * time.Minute / time.Millisecond)
)

// refusal is what a Reader knows of the store's refusals.
type refusal struct {
	reason metric.Reason
	// Refused series are withheld from pages before retryAt.
	retryAt int64
}

// leavingOut is the state of one call.
type leavingOut struct {
	// spare is how many more bytes the layout and plan may keep.
	spare int64
	// skipped is the number of values that were skipped, and skippedFor the reason of the last.
	skipped    int
	skippedFor metric.Reason
	// probes is the number of refused series that the plan offers again.
	probes          int
	hasEnoughProbes bool
}

// learnRefusals follows a page that was stored.
func (r *Reader) learnRefusals(outcome *metric.Outcome) {
	rows, reason := outcome.LimitRefusals()
	if rows == 0 {
		r.refusal.retryAt = 0
		return
	}
	r.refusal.reason = reason
	if rows > 2*probeRows {
		r.plan.provisional = true
		if !r.withholdsAt(r.lastPage) {
			r.refusal.retryAt = r.lastPage + retryMillis
		}
	}
}

func (r *Reader) withholdsAt(t int64) bool { return t < r.refusal.retryAt }

// isRetryDue reports whether a page at time t offers the series that the last one withheld.
func (r *Reader) isRetryDue(t int64) bool { return r.plan.withheld > 0 && !r.withholdsAt(t) }

// withholds reports whether a sample stays out of the plan. The rows of one histogram share their fate.
func (w *work) withholds(kind metric.Kind, wasRefused bool) bool {
	if !kind.Has(metric.Follows) {
		w.hasEnoughProbes = w.probes >= probeRows
	}
	if !wasRefused || !w.reader.withholdsAt(w.now) {
		return false
	}
	w.probes++
	return w.hasEnoughProbes
}

// skipNew drops the Scanner's entry, which the last layout lacks, unless there is room for it.
// A declaration always stays, since it gives meaning to the entries after it.
func (w *work) skipNew() (skipped bool, err error) {
	s := &w.scanner
	kept := int64(keptBytes(s.Key, s.Shape))
	switch {
	case s.Shape.IsDeclaration():
		w.spare -= kept
		return false, nil
	case w.settings.isFarOver(w.reader.MaxSeries, len(s.Values)):
		w.skippedFor = metric.SeriesLimit
	case kept <= w.spare:
		w.spare -= kept
		return false, nil
	case w.settings.ConvertClassic:
		// A histogram would be made of only some of its lines.
		return false, fmt.Errorf("%w, and cannot keep the page's new series", budget.ErrNoMemory)
	default:
		w.spare, w.skippedFor = 0, metric.MemoryLimit
	}
	w.skipped += s.Shape.Len()
	s.Drop()
	w.exemplarsSeen, w.nativesSeen = len(s.Exemplars), len(s.Natives)
	return true, nil
}

// countLeftOut completes the statistics of a plan.
func (w *work) countLeftOut(p *plan) {
	p.stats.LeftOut = p.withheld + w.skipped
	if p.withheld > 0 {
		p.stats.LeftOutFor = w.reader.refusal.reason
	}
	if w.skipped > 0 {
		p.stats.Scraped += w.skipped
		p.stats.Kept += w.skipped
		p.stats.LeftOutFor, p.provisional = w.skippedFor, true
	}
}
