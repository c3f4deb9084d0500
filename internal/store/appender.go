package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// appender gathers calls into one verbatim batch. It hands out no refs, so every call has labels.
type appender struct {
	store *Store
	batch metric.Batch
}

// AppenderV2 implements storage.AppendableV2. Samples are stored as given, and those that are refused
// are reported by Commit, which stores the rest.
func (s *Store) AppenderV2(context.Context) storage.AppenderV2 { return &appender{store: s} }

func (a *appender) add(ls labels.Labels, kind metric.Kind, start, t int64, v float64, m *metric.Metadata) (int, error) {
	ls = ls.WithoutEmpty()
	if name, twice := ls.HasDuplicateLabelNames(); twice {
		return 0, fmt.Errorf("series %s has the label %q twice", ls, name)
	}
	row := a.batch.Add(0, kind, start, t, v)
	a.batch.Series = append(a.batch.Series, metric.SeriesRow{Row: row, Labels: ls, Metadata: m})
	return row, nil
}

func (a *appender) Append(
	_ storage.SeriesRef, ls labels.Labels, start, t int64, v float64,
	h *histogram.Histogram, fh *histogram.FloatHistogram, opts storage.AppendV2Options,
) (storage.SeriesRef, error) {
	kind := metric.Cumulative
	if opts.RejectOutOfOrder {
		kind |= metric.OnlyNewest
	}
	row, err := a.add(ls, kind, start, t, v, metadataOf(opts.MetricFamilyName, opts.Metadata))
	if err != nil {
		return 0, err
	}
	// Callers may reuse their histograms.
	if h != nil {
		a.batch.Histograms = append(a.batch.Histograms, metric.HistogramRow{Row: row, Histogram: metric.Histogram{Int: h.Copy()}})
	} else if fh != nil {
		a.batch.Histograms = append(a.batch.Histograms, metric.HistogramRow{Row: row, Histogram: metric.Histogram{Float: fh.Copy()}})
	}
	for _, e := range opts.Exemplars {
		a.batch.Exemplars = append(a.batch.Exemplars, metric.ExemplarRow{Row: row, Exemplar: e})
	}
	return 0, nil
}

func metadataOf(family string, m metadata.Metadata) *metric.Metadata {
	if m.IsEmpty() {
		return nil
	}
	return &metric.Metadata{Family: family, Type: m.Type, Unit: m.Unit, Help: m.Help}
}

func (a *appender) Commit() error {
	b := &a.batch
	defer b.Reset(metric.Verbatim)
	if err := a.store.Append(b); err != nil {
		return err
	}
	for _, note := range b.Outcome.Notes {
		// A series that moves between rules gets a value and a stale marker at one time.
		if !note.Reason.Refused() || value.IsStaleNaN(b.Values[note.Row]) {
			continue
		}
		cause := errors.New(note.Reason.Explain())
		if note.Reason == metric.Conflict {
			cause = storage.ErrDuplicateSampleForTimestamp
		}
		return fmt.Errorf("%d samples were refused, among them %s at %d: %w", b.Outcome.Refused(), b.Series[note.Row].Labels, b.Times[note.Row], cause)
	}
	return nil
}

func (a *appender) Rollback() error {
	a.batch.Reset(metric.Verbatim)
	return nil
}

// Appender implements storage.Appendable, which Prometheus's Storage still requires.
func (s *Store) Appender(context.Context) storage.Appender {
	return &legacyAppender{appender: appender{store: s}}
}

type legacyAppender struct {
	appender
	options storage.AppendV2Options
}

func (a *legacyAppender) SetOptions(opts *storage.AppendOptions) {
	a.options.RejectOutOfOrder = opts != nil && opts.DiscardOutOfOrder
}

func (a *legacyAppender) Append(_ storage.SeriesRef, ls labels.Labels, t int64, v float64) (storage.SeriesRef, error) {
	return a.appender.Append(0, ls, 0, t, v, nil, nil, a.options)
}

func (a *legacyAppender) AppendHistogram(
	_ storage.SeriesRef, ls labels.Labels, t int64, h *histogram.Histogram, fh *histogram.FloatHistogram,
) (storage.SeriesRef, error) {
	return a.appender.Append(0, ls, 0, t, 0, h, fh, a.options)
}

func (a *legacyAppender) AppendExemplar(_ storage.SeriesRef, ls labels.Labels, e exemplar.Exemplar) (storage.SeriesRef, error) {
	row, err := a.add(ls, metric.NoSample, 0, e.Ts, 0, nil)
	if err == nil {
		a.batch.Exemplars = append(a.batch.Exemplars, metric.ExemplarRow{Row: row, Exemplar: e})
	}
	return 0, err
}

func (a *legacyAppender) UpdateMetadata(_ storage.SeriesRef, ls labels.Labels, m metadata.Metadata) (storage.SeriesRef, error) {
	_, err := a.add(ls, metric.NoSample, 0, 0, 0, metadataOf(ls.Get(model.MetricNameLabel), m))
	return 0, err
}

var errNoZeros = errors.New("the store invents no samples: give the start with the sample instead")

func (*legacyAppender) AppendSTZeroSample(storage.SeriesRef, labels.Labels, int64, int64) (storage.SeriesRef, error) {
	return 0, errNoZeros
}

func (*legacyAppender) AppendHistogramSTZeroSample(
	storage.SeriesRef, labels.Labels, int64, int64, *histogram.Histogram, *histogram.FloatHistogram,
) (storage.SeriesRef, error) {
	return 0, errNoZeros
}
