package transfer

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
)

const (
	day = int64(head.Day)
	// earliest keeps differences between times from overflowing.
	earliest = -1 << 53
)

var everySeries = labels.MustNewMatcher(labels.MatchEqual, "", "")

func dayOf(t int64) int64 { return head.Floor(t, day) }

// storedSeries is what the store's series offer besides iterators.
type storedSeries interface {
	storage.Series
	ReadStored(dst *metric.Run, mint, maxt int64)
	Bounds() (mint, maxt int64)
}

// loader takes one day of a source: series in order of labels, each by begin, any number of calls to
// add in order of time, and end. It writes the samples that the store lacks.
type loader struct {
	summary *Summary
	block   *block.Writer
	day     int64

	rest storage.SeriesSet
	// next is the first stored series that the source has not passed, or nil.
	next storedSeries

	labels labels.Labels
	stored metric.Run
	// storedAt is the first of stored that is after the current time.
	storedAt int
	// peers holds the samples at the current time: those that are stored and, from firstNew on, new ones.
	peers    []metric.Sample
	firstNew int
	added    metric.Run
}

// loadDay runs fill and stores its block under the name of a step. If that step was done before, and
// again is not set, it reports false without running fill.
func (d *destination) loadDay(ctx context.Context, step string, again bool, from int64, fill func(*loader) error) (bool, error) {
	before := d.summary
	for round := 1; ; round++ {
		done, err := d.store.Backfill(fmt.Sprint(step, "/", round), func(w *block.Writer) error { return d.fillDay(ctx, w, from, fill) })
		if err != nil {
			d.summary = before
			return false, fmt.Errorf("importing the day from %s: %w", formatTime(from), err)
		}
		if done || !again {
			return done, nil
		}
	}
}

func (d *destination) fillDay(ctx context.Context, w *block.Writer, from int64, fill func(*loader) error) error {
	q, err := d.store.Querier(from, from+day-1)
	if err != nil {
		return err
	}
	defer q.Close()
	l := &loader{summary: &d.summary, block: w, day: from, rest: q.Select(ctx, true, nil, everySeries)}
	if err := l.rest.Err(); err != nil {
		return err
	}
	l.advance()
	return cmp.Or(fill(l), l.rest.Err())
}

func (l *loader) advance() {
	l.next = nil
	if l.rest.Next() {
		l.next = l.rest.At().(storedSeries)
	}
}

func (l *loader) begin(ls labels.Labels) {
	for l.next != nil && labels.Compare(l.next.Labels(), ls) < 0 {
		l.advance()
	}
	l.labels, l.storedAt = ls, 0
	l.stored.Reset()
	if l.next != nil && labels.Equal(l.next.Labels(), ls) {
		l.next.ReadStored(&l.stored, l.day, l.day+day-1)
	}
}

// add takes a sample. Its line is 0 if the source has none.
func (l *loader) add(s *metric.Sample, line int64) {
	if len(l.peers) == 0 || l.peers[0].Time != s.Time {
		l.moveTo(s.Time)
	}
	var lowest int64
	numberTaken := false
	for i := range l.peers {
		peer := &l.peers[i]
		addsUp := peer.Flags.Has(metric.Delta) && s.Flags.Has(metric.Delta) && peer.Histogram.IsZero() == s.Histogram.IsZero()
		switch {
		case addsUp && !isRetry(peer, s):
			lowest, numberTaken = min(lowest, peer.Fingerprint()), numberTaken || peer.Fingerprint() == s.Fingerprint()
			continue
		case addsUp || sameValue(peer, s):
			l.summary.Repeats++
			l.summary.cover(s.Time, s.Time)
		default:
			l.conflict(peer, s, line)
		}
		return
	}
	l.peers = append(l.peers, *s)
	if numberTaken {
		// As in the store, a number below all others tells a delta apart without being a fingerprint.
		l.peers[len(l.peers)-1].Claim = lowest - 1
	}
}

func (l *loader) moveTo(time int64) {
	l.keepNewPeers()
	for ; l.storedAt < l.stored.Len() && l.stored.Times[l.storedAt] <= time; l.storedAt++ {
		if l.stored.Times[l.storedAt] == time {
			l.peers = append(l.peers, l.stored.At(l.storedAt))
		}
	}
	l.firstNew = len(l.peers)
}

func (l *loader) keepNewPeers() {
	fresh := l.peers[l.firstNew:]
	if len(fresh) > 1 {
		slices.SortFunc(fresh, func(a, b metric.Sample) int { return cmp.Compare(a.Fingerprint(), b.Fingerprint()) })
	}
	for i := range fresh {
		l.added.Append(&fresh[i])
	}
	l.peers, l.firstNew = l.peers[:0], 0
}

func (l *loader) end(exemplars []exemplar.Exemplar, metadata *metric.Metadata) error {
	l.keepNewPeers()
	defer l.added.Reset()
	if n := l.added.Len(); n > 0 {
		l.summary.Added += int64(n)
		l.summary.cover(l.added.Times[0], l.added.Times[n-1])
	}
	l.block.Samples(&l.added)
	l.block.Exemplars(exemplars)
	return l.block.EndSeries(l.labels, metadata)
}

func (l *loader) conflict(kept, s *metric.Sample, line int64) {
	l.summary.Conflicts++
	if len(l.summary.Named) == namedConflicts {
		return
	}
	text := fmt.Sprintf("%s at %s: kept %s, refused %s", l.labels, formatTime(s.Time), describeValue(kept), describeValue(s))
	if line > 0 {
		text = fmt.Sprintf("line %d: %s", line, text)
	}
	l.summary.Named = append(l.summary.Named, text)
}

func describeValue(s *metric.Sample) string {
	switch {
	case s.IsStale():
		return "a stale marker"
	case !s.Histogram.IsZero():
		return fmt.Sprintf("a histogram with count %g and sum %g", s.Histogram.Count(), s.Histogram.Sum())
	default:
		return strconv.FormatFloat(s.Value, 'g', -1, 64)
	}
}

// sameValue overlooks what text does not keep: the bits of a NaN, and which empty buckets are listed.
func sameValue(a, b *metric.Sample) bool {
	switch {
	case a.SameValue(b):
		return true
	case a.Histogram.IsZero() || b.Histogram.IsZero():
		return !a.HasValue() && !b.HasValue() && a.IsStale() == b.IsStale()
	default:
		return a.Histogram.AsFloat().Copy().Compact(0).Equals(b.Histogram.AsFloat().Copy().Compact(0))
	}
}

func isRetry(stored, s *metric.Sample) bool {
	alike := *s
	if sameValue(stored, s) {
		alike.Value, alike.Histogram = stored.Value, stored.Histogram
	}
	return starts.IsRetry(stored, &alike)
}
