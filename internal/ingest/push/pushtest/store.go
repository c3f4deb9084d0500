// Package pushtest has a store that only records, for testing what a receiver writes.
package pushtest

import (
	"slices"
	"sync"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Row is a row as it was written, with its ref resolved.
type Row struct {
	Series      string
	Kind        metric.Kind
	Start, Time int64
	Value       float64
	Histogram   metric.Histogram
	Fingerprint uint32
	Exemplars   []exemplar.Exemplar
	// Metadata is the series' own at the time.
	Metadata metric.Metadata
	// Labelled is set if the row came with labels.
	Labelled bool
}

// Store records rows. The zero value takes them all.
type Store struct {
	// Judge, if set, gives each row's reason. Refused rows and repeats are not recorded.
	Judge func(Row) metric.Reason

	mu                 sync.Mutex
	appendErr, syncErr error
	refs               map[string]metric.Ref
	series             map[metric.Ref]*Row
	lastRef            metric.Ref
	rows               []Row
	syncs              int
}

// Append records a batch.
func (s *Store) Append(b *metric.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.appendErr != nil {
		return s.appendErr
	}
	named := map[int]metric.SeriesRow{}
	for _, series := range b.Series {
		named[series.Row] = series
	}
	for i, ref := range b.Refs {
		if ref != metric.SameSeries && s.series[ref] == nil && named[i].Labels.IsEmpty() {
			return metric.ErrExpiredRef
		}
	}
	rows := make([]Row, b.Len())
	for i := range rows {
		if !named[i].Labels.IsEmpty() {
			b.Refs[i] = s.refOf(named[i].Labels)
		} else if b.Refs[i] == metric.SameSeries {
			b.Refs[i] = b.Refs[i-1]
		}
		series := s.series[b.Refs[i]]
		if md := named[i].Metadata; md != nil {
			series.Metadata = *md
		}
		rows[i] = Row{
			Series: series.Series, Metadata: series.Metadata, Labelled: !named[i].Labels.IsEmpty(),
			Kind: b.Kinds[i], Start: b.Starts[i], Time: b.Times[i], Value: b.Values[i],
		}
	}
	for _, h := range b.Histograms {
		if h.IsBorrowed {
			h.Histogram.Int = h.Histogram.Int.Copy()
		}
		rows[h.Row].Histogram = h.Histogram
	}
	for _, f := range b.Fingerprints {
		rows[f.Row].Fingerprint = f.Fingerprint
	}
	for _, e := range b.Exemplars {
		rows[e.Row].Exemplars = append(rows[e.Row].Exemplars, e.Exemplar)
	}
	for i, row := range rows {
		reason := metric.Ordinary
		if s.Judge != nil {
			reason = s.Judge(row)
		}
		b.Outcome.Record(i, reason)
		if reason < metric.Repeat {
			s.rows = append(s.rows, row)
		} else if reason.Refused() {
			b.Outcome.DroppedExemplars = append(b.Outcome.DroppedExemplars, slices.Repeat([]int{i}, len(row.Exemplars))...)
		}
	}
	slices.Reverse(b.Outcome.Notes) // A writer must not count on their order.
	return nil
}

func (s *Store) refOf(set labels.Labels) metric.Ref {
	if s.refs == nil {
		s.refs, s.series = map[string]metric.Ref{}, map[metric.Ref]*Row{}
	}
	name := set.String()
	if s.refs[name] == 0 {
		s.lastRef++
		s.refs[name], s.series[s.lastRef] = s.lastRef, &Row{Series: name}
	}
	return s.refs[name]
}

// Sync counts its calls.
func (s *Store) Sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.syncs++
	return s.syncErr
}

// Syncs is the number of calls of Sync.
func (s *Store) Syncs() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.syncs
}

// Fail sets the errors of Append and Sync from now on.
func (s *Store) Fail(appendErr, syncErr error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.appendErr, s.syncErr = appendErr, syncErr
}

// Expire makes a series leave memory.
func (s *Store) Expire(series string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.series, s.refs[series])
	delete(s.refs, series)
}

// Take returns the rows that were recorded since it was last called.
func (s *Store) Take() []Row {
	s.mu.Lock()
	defer s.mu.Unlock()
	rows := s.rows
	s.rows = nil
	return rows
}
