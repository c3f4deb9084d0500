package page

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/util/convertnhcb"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// A page may write a name, labels or help once for many series. Written out for each, they may be
// this many times the page, plus a floor, so that a small page cannot take all memory or time.
const (
	maxExpansion   = 100
	expansionFloor = 64 << 20
)

// work is the state of one call of a Reader. Its memory is pooled, since most targets are idle
// most of the time.
type work struct {
	reader   *Reader
	settings *Settings
	format   exposition.Format
	now      int64
	// expansion is how many more bytes of text the page may stand for.
	expansion int64
	accounting
	leavingOut

	scanner exposition.Scanner
	series  exposition.Series
	builder *labels.Builder
	classic convertnhcb.TempHistogram
	bytes   []byte
	// sortedParts are those of the histogram being converted.
	sortedParts []classicPart
	// undeclared is the metadata of the last series that had no family.
	undeclared *metric.Metadata

	matching
	describing
	planning
	exemplarWork
}

var workPool = sync.Pool{New: func() any { return &work{builder: labels.NewBuilder(labels.EmptyLabels())} }}

func startWork(r *Reader, format exposition.Format, now int64) *work {
	w := workPool.Get().(*work)
	w.reader, w.settings, w.format, w.now = r, &r.settings, format, now
	return w
}

func (w *work) finish() {
	if w.needed > maxPooledBytes {
		return
	}
	w.scanner.Release()
	clear(w.entries)
	clear(w.freshLabels)
	clear(w.declared)
	clear(w.byName)
	w.entries, w.freshLabels, w.declared = w.entries[:0], w.freshLabels[:0], w.declared[:0]
	w.slots, w.newValues, w.copies = 0, 0, w.copies[:0]
	w.accounting, w.leavingOut = accounting{}, leavingOut{}
	w.reader, w.settings = nil, nil
	workPool.Put(w)
}

func (w *work) read(b *metric.Batch, body []byte) (Stats, error) {
	s, last := w.settings, w.reader.plan
	if w.format.IsText() && !bytes.HasSuffix(body, []byte("\n")) {
		// The Scanner will copy such a page.
		if err := w.need(len(body)); err != nil {
			return Stats{}, err
		}
	}
	w.scanner.Reset(body, w.format, exposition.Options{
		Now: w.now, IgnoreTimes: !s.HonorTimestamps,
		NativeHistograms: s.NativeHistograms, KeepClassic: s.KeepClassic, TextNames: s.TextNames,
	})
	w.expansion = maxExpansion*int64(len(body)) + expansionFloor
	same, err := w.match(last.layout)
	if errors.Is(err, ErrSampleLimit) {
		values := len(w.scanner.Values) + w.skipped
		return Stats{Scraped: values, Kept: values}, err
	} else if err != nil {
		return Stats{}, err
	}
	w.reader.pending.time = w.now
	if same && last.fits(w.scanner.Values, w.now) && !w.reader.isRetryDue(w.now) {
		w.reader.pending.plan = last
		stats, err := w.apply(b, last)
		if !errors.Is(err, errNotConvertible) {
			return stats, err
		}
		clearRows(b)
	}
	if same {
		if err := w.recall(last.layout, 0, last.layout.end()); err != nil {
			return Stats{}, err
		}
	}

	if err := w.describe(); err != nil {
		return Stats{}, err
	}
	next, err := w.makePlan(last)
	if err != nil {
		return Stats{}, err
	}
	if samples := len(next.rows) + next.withheld; s.SampleLimit > 0 && samples > s.SampleLimit {
		return next.stats, fmt.Errorf("%w: the page has %d samples and sample_limit is %d", ErrSampleLimit, samples, s.SampleLimit)
	}
	next.layout = newLayout(w.format, w.entries, len(w.scanner.Values), s.Shared)
	w.reader.pending.plan = next
	stats, err := w.apply(b, next)
	if err == nil {
		w.addStaleMarkers(b, w.hasGone)
	}
	return stats, err
}

// spend accounts for text that stands for several series.
func (w *work) spend(series, bytes int) error {
	w.expansion -= int64(series) * int64(bytes)
	if w.expansion < 0 {
		return errors.New("the names, labels and help of the series are far larger than the page")
	}
	return nil
}

// clearRows empties a batch but for what describes the scrape.
func clearRows(b *metric.Batch) {
	page, settled := b.Page, b.Settled
	b.Reset(b.Source)
	b.Page, b.Settled = page, settled
}
