package query

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/promqltest"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// memory is storage that holds samples exactly as a test gives them, flags included.
type memory struct {
	series []memorySeries
	// iteratorsOnly hides the columnar methods.
	iteratorsOnly bool
	// onRead, if set, is called by each columnar read.
	onRead   func() error
	warnings annotations.Annotations
	befores  atomic.Int64
}

type memorySeries struct {
	labels labels.Labels
	run    metric.Run
}

func (m *memory) add(name string, samples ...metric.Sample) *memory {
	set, err := NewParser(promqltest.TestParserOpts).ParseMetric(name)
	if err != nil {
		panic(err)
	}
	series := memorySeries{labels: set}
	for i := range samples {
		series.run.Append(&samples[i])
	}
	m.series = append(m.series, series)
	return m
}

func (m *memory) withIteratorsOnly() *memory { return &memory{series: m.series, iteratorsOnly: true} }

func (m *memory) Querier(mint, maxt int64) (storage.Querier, error) {
	return &memoryQuerier{Querier: storage.NoopQuerier(), memory: m, mint: mint, maxt: maxt}, nil
}

type memoryQuerier struct {
	storage.Querier
	memory     *memory
	mint, maxt int64
}

func (q *memoryQuerier) Warnings() annotations.Annotations { return q.memory.warnings }

func (q *memoryQuerier) Select(_ context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	set := &sliceSet{SeriesSet: storage.EmptySeriesSet()}
	for i := range q.memory.series {
		series := &q.memory.series[i]
		from, to := series.run.Between(0, max(q.mint, hints.Start), min(q.maxt, hints.End))
		if from == to || slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !m.Matches(series.labels.Get(m.Name)) }) {
			continue
		}
		var selected storage.Series = &selectedSeries{memory: q.memory, all: series, visible: series.run.Slice(from, to)}
		if q.memory.iteratorsOnly {
			selected = struct{ storage.Series }{selected}
		}
		set.series = append(set.series, selected)
	}
	return set
}

type sliceSet struct {
	storage.SeriesSet
	series []storage.Series
	next   int
}

func (s *sliceSet) Next() bool         { s.next++; return s.next <= len(s.series) }
func (s *sliceSet) At() storage.Series { return s.series[s.next-1] }

type selectedSeries struct {
	memory  *memory
	all     *memorySeries
	visible metric.Run
}

func (s *selectedSeries) Labels() labels.Labels { return s.all.labels }

func (s *selectedSeries) Iterator(chunkenc.Iterator) chunkenc.Iterator {
	return &runIterator{run: &s.visible, i: -1}
}

func (s *selectedSeries) Read(dst *metric.Run, mint, maxt int64) error {
	part := s.visible.Slice(s.visible.Between(0, mint, maxt))
	*dst = metric.Run{
		Starts: append(dst.Starts[:0], part.Starts...), Times: append(dst.Times[:0], part.Times...),
		Values: append(dst.Values[:0], part.Values...), Claims: append(dst.Claims[:0], part.Claims...),
		Flags: append(dst.Flags[:0], part.Flags...), Histograms: append(dst.Histograms[:0], part.Histograms...),
		Doubts: append(dst.Doubts[:0], part.Doubts...),
	}
	if s.memory.onRead != nil {
		return s.memory.onRead()
	}
	return nil
}

func (s *selectedSeries) Before(t int64) (metric.Sample, bool, error) {
	s.memory.befores.Add(1)
	i, _ := slices.BinarySearch(s.all.run.Times, t)
	for i--; i >= 0; i-- {
		if sample := s.all.run.At(i); sample.HasValue() {
			return sample, true, nil
		}
	}
	return metric.Sample{}, false, nil
}

type runIterator struct {
	run *metric.Run
	i   int
}

func (it *runIterator) Next() chunkenc.ValueType {
	it.i++
	switch {
	case it.i >= it.run.Len():
		return chunkenc.ValNone
	case it.run.HistogramAt(it.i).IsZero():
		return chunkenc.ValFloat
	default:
		return chunkenc.ValFloatHistogram
	}
}

// unixMilli keeps go vet from taking Seek for that of io.Seeker.
type unixMilli = int64

func (it *runIterator) Seek(t unixMilli) chunkenc.ValueType {
	i, _ := slices.BinarySearch(it.run.Times, t)
	it.i = max(it.i, i) - 1
	return it.Next()
}

func (it *runIterator) At() (int64, float64) { return it.AtT(), it.run.Values[it.i] }
func (it *runIterator) AtST() int64          { return it.run.Starts[it.i] }
func (it *runIterator) Err() error           { return nil }

func (it *runIterator) AtT() int64 {
	if it.i >= it.run.Len() {
		return math.MaxInt64
	}
	return it.run.Times[it.i]
}

func (it *runIterator) AtHistogram(*histogram.Histogram) (int64, *histogram.Histogram) {
	panic("all histograms are given with float counts")
}

func (it *runIterator) AtFloatHistogram(into *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	if into == nil {
		into = &histogram.FloatHistogram{}
	}
	it.run.Histograms[it.i].AsFloat().CopyTo(into)
	return it.AtT(), into
}

func testOptions() promql.EngineOpts {
	return promql.EngineOpts{
		MaxSamples:               promqltest.DefaultMaxSamplesPerQuery * 1000,
		Timeout:                  5 * time.Minute,
		NoStepSubqueryIntervalFn: func(int64) int64 { return 60_000 },
		EnableAtModifier:         true,
		EnableNegativeOffset:     true,
		EnablePerStepStats:       true,
		UseStartTimestamps:       true,
		Parser:                   NewParser(promqltest.TestParserOpts),
	}
}

func exactEngine() *Engine { return NewEngine(Options{EngineOpts: testOptions()}) }

// request is a query with its times in milliseconds. It is an instant query if step is 0.
type request struct {
	text             string
	start, end, step int64
}

func instant(text string, seconds int64) request {
	return request{text: text, start: seconds * 1000, end: seconds * 1000}
}

func (r request) prepare(t testing.TB, engine promql.QueryEngine, source storage.Queryable) promql.Query {
	t.Helper()
	var q promql.Query
	var err error
	options := promql.NewPrometheusQueryOpts(true, 0, nil)
	if r.step == 0 {
		q, err = engine.NewInstantQuery(t.Context(), source, options, r.text, time.UnixMilli(r.start))
	} else {
		q, err = engine.NewRangeQuery(t.Context(), source, options, r.text, time.UnixMilli(r.start), time.UnixMilli(r.end), time.Duration(r.step)*time.Millisecond)
	}
	if err != nil {
		t.Fatalf("%s: %v", r.text, err)
	}
	return q
}

func (r request) run(t testing.TB, engine promql.QueryEngine, source storage.Queryable) *promql.Result {
	t.Helper()
	return r.prepare(t, engine, source).Exec(t.Context())
}

// notes are a result's annotations as a user sees them, sorted, one a line.
func notes(result *promql.Result, text string) string {
	warnings, infos := result.Warnings.AsStrings(text, 0, 0)
	return strings.Join(slices.Sorted(slices.Values(append(warnings, infos...))), "\n")
}

// asMatrix gives any result one shape.
func asMatrix(result *promql.Result) promql.Matrix {
	var matrix promql.Matrix
	switch value := result.Value.(type) {
	case promql.Matrix:
		matrix = value
	case promql.Scalar:
		matrix = promql.Matrix{{Floats: []promql.FPoint{{T: value.T, F: value.V}}}}
	case promql.Vector:
		for _, s := range value {
			if s.H != nil {
				matrix = append(matrix, promql.Series{Metric: s.Metric, Histograms: []promql.HPoint{{T: s.T, H: s.H}}})
			} else {
				matrix = append(matrix, promql.Series{Metric: s.Metric, Floats: []promql.FPoint{{T: s.T, F: s.F}}})
			}
		}
	default:
		panic(fmt.Sprintf("unexpected result %v", result))
	}
	return matrix
}
