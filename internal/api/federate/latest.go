package federate

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// storedSeries is a series of Onset's store.
type storedSeries interface {
	Labels() labels.Labels
	Read(dst *metric.Run, mint, maxt int64) error
	Before(t int64) (metric.Sample, bool, error)
	Metadata() *metric.Metadata
}

// latest returns the last sample of each live series that any selector matches.
func (h *handler) latest(ctx context.Context, selectors [][]*labels.Matcher, forOnset bool) ([]exposition.Sample, error) {
	maxt := time.Now().UnixMilli()
	mint := maxt - h.Lookback.Milliseconds()
	querier, err := h.Store.Querier(mint, maxt)
	if err != nil {
		return nil, err
	}
	defer querier.Close()

	sets := make([]storage.SeriesSet, len(selectors))
	for i, matchers := range selectors {
		sets[i] = querier.Select(ctx, len(selectors) > 1, nil, matchers...)
	}
	set := storage.NewMergeSeriesSet(sets, 0, func(same ...storage.Series) storage.Series { return same[0] })
	external := newExternalLabels(h.ExternalLabels())
	var samples []exposition.Sample
	var run metric.Run
	for set.Next() && ctx.Err() == nil {
		series := set.At().(storedSeries)
		if err := series.Read(&run, mint, maxt); err != nil {
			return nil, fmt.Errorf("reading %s: %w", series.Labels(), err)
		}
		if run.Len() == 0 {
			continue
		}
		switch last := run.At(run.Len() - 1); {
		case last.IsStale():
		case last.Flags.Has(metric.Delta):
			// A scraper would miss some points and see others twice.
			h.deltas.Inc()
		default:
			sample, err := describe(series, &last, forOnset)
			if err != nil {
				return nil, fmt.Errorf("reading %s: %w", series.Labels(), err)
			}
			sample.Labels = external.addTo(series.Labels())
			samples = append(samples, sample)
		}
	}
	if err := set.Err(); err != nil {
		return nil, err
	}
	if store, ok := querier.(interface {
		Warnings() annotations.Annotations
	}); ok {
		h.warnings.Add(float64(len(store.Warnings())))
	}
	return samples, ctx.Err()
}

func describe(series storedSeries, last *metric.Sample, forOnset bool) (sample exposition.Sample, err error) {
	sample = exposition.Sample{Time: last.Time, Timed: true, Value: last.Value, Histogram: last.Histogram}
	if m := series.Metadata(); m != nil {
		sample.Family = exposition.Family{Name: m.Family, Type: m.Type, Unit: m.Unit, Help: m.Help}
	}
	sample.Start, err = startToSend(series, last, forOnset)
	return sample, err
}

// startToSend is the sample's start if its value was zero then. A life that began with a baseline has the
// baseline's time as its start, and a scraper would take all of its value for events. So it is sent with
// none, or to another Onset with one that tells of the baseline.
func startToSend(series storedSeries, s *metric.Sample, forOnset bool) (int64, error) {
	if s.Start == 0 {
		return 0, nil
	}
	// Nearly all starts are of these two kinds, which are spared the search.
	isUsual := s.Flags.Has(metric.Inferred) || s.Flags.Source() == metric.Scrape && !s.Flags.Has(metric.Repaired)
	hasStart := starts.PointOf(s).HasStart()
	if isUsual && hasStart {
		return s.Start, nil
	}
	first, found, err := series.Before(s.Start + 1)
	if err != nil {
		return 0, err
	}
	beganWithFirst := found && first.Time == s.Start && first.Start == s.Start
	switch {
	case !hasStart && !beganWithFirst:
		return 0, nil
	case !beganWithFirst, hasStart && first.Value == 0 && !hasObservations(first.Histogram):
		return s.Start, nil
	case forOnset && first.Flags.Has(metric.Baseline):
		return starts.FederatedBaseline(first.Time, s.Time), nil
	default:
		return 0, nil
	}
}

func hasObservations(h metric.Histogram) bool { return !h.IsZero() && h.Count() != 0 }

// externalLabels are added to each series that lacks them.
type externalLabels struct {
	all     []labels.Label
	builder labels.ScratchBuilder
}

func newExternalLabels(configured labels.Labels) *externalLabels {
	e := &externalLabels{}
	configured.Range(func(l labels.Label) { e.all = append(e.all, l) })
	if !configured.Has(model.InstanceLabel) {
		// Under honor_labels, an empty one keeps the scraper from adding its own.
		e.all = append(e.all, labels.Label{Name: model.InstanceLabel})
	}
	return e
}

func (e *externalLabels) addTo(own labels.Labels) labels.Labels {
	e.builder.Reset()
	own.Range(func(l labels.Label) { e.builder.Add(l.Name, l.Value) })
	for _, l := range e.all {
		if !own.Has(l.Name) {
			e.builder.Add(l.Name, l.Value)
		}
	}
	e.builder.Sort()
	return e.builder.Labels()
}
