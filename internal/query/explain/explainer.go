package explain

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	maxMatches = 100
	// MaxSamples is the most samples of a window that are explained.
	MaxSamples = 100_000
)

// ErrTooManySamples is the error of a window that holds more than MaxSamples.
var ErrTooManySamples = fmt.Errorf("the window holds over %d samples of the series: choose a shorter one", MaxSamples)

// Explainer explains the series of a store.
type Explainer struct {
	Store storage.Queryable
	// Engine gives the server's answers, and General is Prometheus's own.
	Engine, General promql.QueryEngine
	Lookback        time.Duration
}

// storedSeries is what the store's series offer.
type storedSeries interface {
	storage.Series
	Read(dst *metric.Run, mint, maxt int64) error
	Before(t int64) (metric.Sample, bool, error)
	Metadata() *metric.Metadata
}

// Explain explains the first series that the matchers select, over the window that ends at a time.
func (e Explainer) Explain(ctx context.Context, matchers []*labels.Matcher, at time.Time, width time.Duration) (*Explanation, error) {
	w := window{to: at.UnixMilli(), width: width.Milliseconds(), lookback: e.Lookback.Milliseconds()}
	// The engines read a little before the window, and a series that stopped just before it is worth showing.
	querier, err := e.Store.Querier(w.from()-w.width-w.lookback-time.Hour.Milliseconds(), w.to)
	if err != nil {
		return nil, err
	}
	defer querier.Close()

	x := &Explanation{From: Time(w.from()), To: Time(w.to), Matches: []labels.Labels{}}
	set := querier.Select(ctx, true, nil, matchers...)
	var first storedSeries
	for ; set.Next(); x.MatchCount++ {
		if first == nil {
			first = set.At().(storedSeries)
		}
		if x.MatchCount < maxMatches {
			x.Matches = append(x.Matches, set.At().Labels())
		}
	}
	if first == nil || set.Err() != nil {
		return x, set.Err()
	}
	if x.Series, err = describe(first, w); err != nil {
		return nil, err
	}
	if err := e.addAnswers(ctx, x.Series, first, w); err != nil {
		return nil, err
	}
	damage, _ := set.Warnings().AsStrings("", 0, 0)
	x.Series.Notes = append(notes(x.Series), damage...)
	return x, nil
}

type window struct{ to, width, lookback int64 }

func (w window) from() int64 { return w.to - w.width }

func describe(series storedSeries, w window) (*Series, error) {
	// Counting first keeps a huge window from being read into memory.
	it := series.Iterator(nil)
	for found, n := it.Seek(w.from()+1), 0; found != chunkenc.ValNone; found = it.Next() {
		n++
		if n > MaxSamples {
			return nil, ErrTooManySamples
		}
	}
	var run metric.Run
	if err := series.Read(&run, w.from()+1, w.to); err != nil {
		return nil, err
	}
	s := &Series{Labels: series.Labels(), Samples: []Sample{}}
	if m := series.Metadata(); m != nil {
		s.Type, s.Help = string(m.Type), m.Help
	}
	walk := walker{series: s, window: w}
	previous, found, err := series.Before(w.from() + 1)
	if err != nil {
		return nil, err
	}
	if found {
		if earlier, found, err := series.Before(previous.Time); err != nil {
			return nil, err
		} else if found {
			walk.previous = &earlier
		}
		walk.add(previous)
	}
	for i := range run.Len() {
		walk.add(run.At(i))
	}
	s.Gaps = gaps(s.Samples)
	return s, nil
}

func (e Explainer) addAnswers(ctx context.Context, s *Series, series storage.Series, w window) error {
	for _, question := range []struct {
		answer   **Number
		engine   promql.QueryEngine
		function string
		starts   bool
	}{
		{&s.Increase, e.Engine, "increase", true}, {&s.Rate, e.Engine, "rate", true}, {&s.Resets, e.Engine, "resets", true},
		{&s.Prometheus, e.General, "increase", false},
	} {
		query, err := question.engine.NewInstantQuery(ctx, only{series: series}, promql.NewPrometheusQueryOpts(false, 0, &question.starts),
			fmt.Sprintf("%s(series[%dms])", question.function, w.width), time.UnixMilli(w.to))
		if err != nil {
			return err
		}
		vector, err := query.Exec(ctx).Vector()
		if len(vector) > 0 && vector[0].H != nil {
			*question.answer = new(Number(vector[0].H.Count))
		} else if len(vector) > 0 {
			*question.answer = new(Number(vector[0].F))
		}
		if query.Close(); err != nil {
			return err
		}
	}
	return nil
}

// only is a storage in which every selector finds one series. No selector could be sure to, since
// another series may have all of its labels and more.
type only struct {
	storage.LabelQuerier
	series storage.Series
}

func (o only) Querier(int64, int64) (storage.Querier, error) { return o, nil }
func (o only) Close() error                                  { return nil }

func (o only) Select(context.Context, bool, *storage.SelectHints, ...*labels.Matcher) storage.SeriesSet {
	return &onlySet{series: o.series}
}

type onlySet struct {
	series storage.Series
	calls  int
}

func (s *onlySet) Next() bool {
	s.calls++
	return s.calls == 1
}

func (s *onlySet) At() storage.Series                { return s.series }
func (s *onlySet) Err() error                        { return nil }
func (s *onlySet) Warnings() annotations.Annotations { return nil }
