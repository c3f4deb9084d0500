package query

import (
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query/kernel"
	"github.com/onset-metrics/onset/internal/store"
)

func openStore(t testing.TB) *store.Store {
	t.Helper()
	s, err := store.Open(store.Options{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// stored returns a store with the series of source, as verbatim samples.
func stored(t testing.TB, source *memory) *store.Store {
	t.Helper()
	s := openStore(t)
	t.Cleanup(func() { _ = s.Close() })
	var batch metric.Batch
	for _, series := range source.series {
		batch.Reset(metric.Verbatim)
		for i := range series.run.Len() {
			sample, ref, kind := series.run.At(i), metric.SameSeries, metric.Cumulative
			if i == 0 {
				ref, batch.Series = 0, append(batch.Series, metric.SeriesRow{Labels: series.labels})
			}
			if sample.Flags.Has(metric.Delta) {
				kind = metric.Interval
			}
			if row := batch.Add(ref, kind, sample.Start, sample.Time, sample.Value); !sample.Histogram.IsZero() {
				batch.Histograms = append(batch.Histograms, metric.HistogramRow{Row: row, Histogram: sample.Histogram})
			}
		}
		if err := s.Append(&batch); err != nil || batch.Outcome.Refused() > 0 {
			t.Fatalf("%v: %v, %+v", series.labels, err, batch.Outcome.Notes)
		}
	}
	return s
}

func TestPrometheusScriptsOnTheStore(t *testing.T) {
	t.Parallel()
	promqltest.RunBuiltinTestsWithStorage(t, scriptEngine(), func(t testing.TB) storage.Storage { return openStore(t) })
}

func TestKernelsEqualGeneralEngineOnTheStore(t *testing.T) {
	keep := func(_ uint64, source *memory) storage.Queryable { return stored(t, source) }
	compareRandomQueries(t, Prometheus, allFunctions, habits{oddValues: true, oddStarts: true, flags: true}, 6, keep)
	compareRandomQueries(t, Exact, rateFunctions, habits{oddValues: true}, 6, keep)
}

// Without these methods queries would still be answered, but slowly and blind to deltas.
func TestTheStoreIsColumnarAndWarnsLate(t *testing.T) {
	source, err := stored(t, counters(1, 1)).Querier(0, 600_000)
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	if _, ok := source.(interface {
		Warnings() annotations.Annotations
	}); !ok {
		t.Error("its querier has no warnings")
	}
	set := source.Select(t.Context(), false, nil, labels.MustNewMatcher(labels.MatchEqual, "job", "0"))
	if !set.Next() {
		t.Fatal("no series", set.Err())
	}
	if _, ok := set.At().(kernel.Columnar); !ok {
		t.Error("its series are not columnar")
	}
}
