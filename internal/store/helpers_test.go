package store

import (
	"context"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/limits"
	"github.com/onset-metrics/onset/internal/store/reader"
	"github.com/onset-metrics/onset/internal/store/repair"
)

const (
	minute = 60_000
	hour   = 60 * minute
	day    = head.Day
	// epoch is the beginning of one of the widest merge windows.
	epoch = 640 * 32 * day
)

type clock struct{ atomic.Int64 }

func clockAt(t int64) *clock {
	c := new(clock)
	c.Store(t)
	return c
}

func (c *clock) now() time.Time { return time.UnixMilli(c.Load()) }

// smallSizes are reached by a few hundred samples.
var smallSizes = limits.Sizes{
	MinFlushBytes: 600, MinLogBytes: 1500, MinRefusalBytes: 20_000, RecordBytes: 1 << 20, ReplayBytes: 100,
	CheapMerge: 1000, MaxMergeBytes: 12_000, MaxMergeInputs: 4, ReserveBytes: 4000,
}

func manual(fs disk.FS, c *clock, limits Limits) Options {
	return Options{Dir: "/data", FS: fs, Now: c.now, Limits: limits, Manual: true}
}

func small(fs disk.FS, c *clock, limits Limits) Options {
	o := manual(fs, c, limits)
	o.sizes = &smallSizes
	return o
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, o Options) *Store {
	t.Helper()
	s, err := Open(o)
	must(t, err)
	return s
}

// row is a sample as a source reports it.
type row struct {
	series      string
	kind        metric.Kind
	start, time int64
	value       float64
	histogram   metric.Histogram
	fingerprint uint32
	bornAfter   int64
}

func named(name string) labels.Labels { return labels.FromStrings("__name__", name) }

func batchOf(source metric.Source, rows ...row) *metric.Batch {
	b := &metric.Batch{Source: source}
	for i, r := range rows {
		if i > 0 && rows[i-1].series == r.series {
			b.Add(metric.SameSeries, r.kind, r.start, r.time, r.value)
		} else {
			b.Add(0, r.kind, r.start, r.time, r.value)
			b.Series = append(b.Series, metric.SeriesRow{Row: i, Labels: named(r.series), BornAfter: r.bornAfter})
		}
		if !r.histogram.IsZero() {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: i, Histogram: r.histogram})
		}
		if r.fingerprint != 0 {
			b.Fingerprints = append(b.Fingerprints, metric.FingerprintRow{Row: i, Fingerprint: r.fingerprint})
		}
	}
	return b
}

func write(t testing.TB, s *Store, source metric.Source, rows ...row) metric.Outcome {
	t.Helper()
	b := batchOf(source, rows...)
	must(t, s.Append(b))
	return b.Outcome
}

func nameIs(name string) *labels.Matcher {
	return labels.MustNewMatcher(labels.MatchRegexp, "__name__", name)
}

// stored returns every series that has samples in a period, with its deltas kept apart.
func stored(t testing.TB, s *Store, during metric.Period) map[string]*metric.Run {
	t.Helper()
	q, err := s.Querier(during.MinTime, during.MaxTime)
	must(t, err)
	defer q.Close()
	all := map[string]*metric.Run{}
	set := q.Select(context.Background(), false, nil, nameIs(".+"))
	for set.Next() {
		run := new(metric.Run)
		if set.At().(*reader.Series).ReadStored(run, during.MinTime, during.MaxTime); run.Len() > 0 {
			all[set.At().Labels().Get("__name__")] = run
		}
	}
	must(t, set.Err())
	return all
}

func valuesOf(t testing.TB, s *Store, name string) []float64 {
	t.Helper()
	if run := stored(t, s, metric.During(math.MinInt64, math.MaxInt64))[name]; run != nil {
		return run.Values
	}
	return nil
}

// warningsOf returns the warnings of a query of a period.
func warningsOf(t testing.TB, s *Store, during metric.Period) []string {
	t.Helper()
	q, err := s.Querier(during.MinTime, during.MaxTime)
	must(t, err)
	defer q.Close()
	warnings, _ := q.Select(context.Background(), false, nil, nameIs(".+")).Warnings().AsStrings("", 0, 0)
	return warnings
}

// valueOf returns that of a gauge or counter without labels.
func valueOf(t testing.TB, registry *prometheus.Registry, name string) float64 {
	t.Helper()
	families, err := registry.Gather()
	must(t, err)
	for _, family := range families {
		if family.GetName() == name {
			return family.GetMetric()[0].GetGauge().GetValue() + family.GetMetric()[0].GetCounter().GetValue()
		}
	}
	t.Fatalf("there is no metric %s", name)
	return 0
}

// mend repairs the folder, and returns the steps.
func mend(t testing.TB, fs disk.FS) []string {
	t.Helper()
	r, err := repair.Plan(context.Background(), fs, "/data")
	must(t, err)
	defer r.Close()
	must(t, r.Apply(context.Background()))
	return r.Steps
}

func blockCount(s *Store) int { return len(s.catalog.Manifest().Blocks) }

func layersOf(t testing.TB, s *Store) []*catalog.Layer {
	layers := s.catalog.HoldLayers()
	t.Cleanup(func() { catalog.Release(layers) })
	return layers
}

// applyRetention applies limits that are otherwise not set.
func applyRetention(s *Store, set Limits) error {
	defer s.SetLimits(*s.limits.Get())
	s.SetLimits(set)
	_, err := s.merger.CompactOnce(context.Background())
	return err
}
