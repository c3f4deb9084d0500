package ruletest

import (
	"errors"
	"fmt"
	"math"
	"os"
	"time"

	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// feed writes a test's input to a temporary store, as the test's time passes.
type feed struct {
	store *store.Store
	dir   string
	input []series
	// first is the time of each series' first value, and interval that between values, in milliseconds.
	first, interval int64
	// written is how many values of each series are in the store, and longest how many any series has.
	written, longest int
	// now is the store's clock.
	now   time.Time
	batch metric.Batch
}

func openFeed(t *test, input []series) (*feed, error) {
	f := &feed{input: input, first: int64(t.Start), interval: time.Duration(t.Interval).Milliseconds(), now: t.Start.after(0)}
	for _, s := range input {
		f.longest = max(f.longest, len(s.values))
	}
	var err error
	f.dir, err = os.MkdirTemp("", "onset-test-")
	if err != nil {
		return nil, err
	}
	f.store, err = store.Open(store.Options{Dir: f.dir, Manual: true, NoLock: true, Now: func() time.Time { return f.now }})
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(f.dir))
	}
	return f, nil
}

func (f *feed) close() error {
	return errors.Join(f.store.Close(), os.RemoveAll(f.dir))
}

// advance writes the samples up to a time, each when the store's clock shows its own.
func (f *feed) advance(until time.Time) error {
	for ; f.written < f.longest; f.written++ {
		at := f.first + int64(f.written)*f.interval
		if at > until.UnixMilli() {
			break
		}
		f.now = time.UnixMilli(at)
		if err := f.write(f.written, at); err != nil {
			return err
		}
	}
	f.now = until
	return nil
}

// write stores the nth value of each series.
func (f *feed) write(n int, at int64) error {
	b := &f.batch
	b.Reset(metric.RemoteWrite)
	// The store takes starts up to this time to be counted already, and a test's may well lie before 1970.
	b.Page.CountedUntil = math.MinInt64
	var previousGroup uint32
	for i := range f.input {
		s := &f.input[i]
		if n >= len(s.values) || s.values[n].Omitted {
			continue
		}
		v := s.values[n]
		start := f.startOf(s, n, at)
		kind := s.counting.Kind(start, v.Histogram)
		if value.IsStaleNaN(v.Value) {
			kind, start = metric.Plain, 0
		}
		if s.counting.Group != 0 && s.counting.Group == previousGroup {
			kind |= metric.Follows
		}
		previousGroup = s.counting.Group

		row := b.Add(0, kind, start, at, v.Value)
		b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: s.labels})
		if v.Histogram != nil {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: row, Histogram: metric.Histogram{Float: v.Histogram.Copy()}})
		}
	}
	if b.Len() == 0 {
		return nil
	}
	if err := f.store.Append(b); err != nil {
		return err
	}
	for _, note := range b.Outcome.Notes {
		if note.Reason.Refused() {
			return fmt.Errorf("value %d of the input series %s is refused: %s", n+1, showSeries(b.Series[note.Row].Labels), note.Reason.Explain())
		}
	}
	return nil
}

// startOf returns the start of a series' nth value, or 0 if it is unknown.
func (f *feed) startOf(s *series, n int, at int64) int64 {
	var start int64
	switch {
	case s.starts != nil && s.starts[n].isGiven:
		start = at + s.starts[n].milliseconds
	case s.starts == nil && s.isDelta:
		start = at - f.interval
	default:
		return 0
	}
	if start != 0 || at <= 0 {
		return start
	}
	// Tests begin at time 0 by default, so starts often lie there, where they would read as unknown.
	// That is right only for a delta that follows a sample at 0, since it then covers the time from that one.
	followsZero := n > 0 && at == f.interval && !s.values[n-1].Omitted
	if followsZero && s.counting.Kind(0, nil).Has(metric.Interval) {
		return 0
	}
	return -1
}
