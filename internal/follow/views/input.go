package views

import (
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// kind is how samples merge. The numbers are saved. If groups of different kinds write one series,
// the higher wins.
type kind uint8

const (
	// gaugeKind and gaugeHistogramKind take the last value of floats and of native histograms.
	gaugeKind kind = iota
	gaugeHistogramKind
	// observedKind counts the values of gauges in a histogram.
	observedKind
	// levelKind adds the deltas of something that goes up and down.
	levelKind
	sumKind
	// classicKind is the buckets, count and sum of a classic histogram or summary.
	classicKind
	customKind
	exponentialKind
	// quantileKind cannot be merged.
	quantileKind
)

// input is what a view has worked out of a series that it selects.
type input struct {
	view   *view
	series metric.LoggedSeries
	// id stands for the labels. A classic histogram's parts share one as their histogramID.
	id, histogramID uint64
	typ             model.MetricType
	// suffix is set for what is named like a part of a classic histogram or summary, and bound for a bucket.
	suffix string
	bound  float64
	// endsInTotal and hasQuantile are hints at an unknown type.
	endsInTotal, hasQuantile bool
	// extreme is "min" or "max" for the least or greatest observation of an OTLP histogram.
	extreme string

	// group is where its last sample went, and counted the interval in which it was last counted as live.
	group   *group
	counted int64
}

// newInput is given the series' labels too, which it does not keep.
func newInput(v *view, series metric.LoggedSeries, ls labels.Labels) *input {
	name := ls.Get(model.MetricNameLabel)
	in := &input{
		view: v, series: series, id: labels.StableHash(ls), typ: typeOf(series),
		endsInTotal: strings.HasSuffix(name, "_total"), hasQuantile: ls.Has(model.QuantileLabel),
	}
	if part := otlpmap.PartOf(series.Metadata()); part == otlpmap.Min || part == otlpmap.Max {
		in.extreme = strings.TrimPrefix(part.Suffix(), "_")
	}
	_, in.suffix = viewdef.SplitPart(ls)
	if in.suffix == viewdef.BucketSuffix {
		var valid bool
		in.bound, valid = histograms.ParseBound(ls.Get(model.BucketLabel))
		if !valid {
			in.suffix = ""
		}
	} else if !strings.HasSuffix(v.def.Rename(name), in.suffix) {
		// A count or a sum that is selected alone, and given another name, is a counter like any other.
		in.suffix = ""
	}
	if in.suffix != "" {
		in.histogramID = labels.StableHash(labels.NewBuilder(ls).Del(model.MetricNameLabel, model.BucketLabel).Labels())
	}
	return in
}

func typeOf(series metric.LoggedSeries) model.MetricType {
	if md := series.Metadata(); md != nil && md.Type != "" && md.Type != model.MetricTypeUnknown {
		return md.Type
	}
	if typ := series.Get(model.MetricTypeLabel); typ != "" {
		return model.MetricType(typ)
	}
	return model.MetricTypeUnknown
}

// kindOf says how a sample merges, and whether only its name speaks for that.
func (in *input) kindOf(s *metric.Sample) (k kind, guessed bool) {
	isFloat := s.Histogram.IsZero()
	if in.hasQuantile && in.suffix == "" && isFloat &&
		(in.typ == model.MetricTypeSummary || in.typ == model.MetricTypeUnknown && !in.endsInTotal) {
		return quantileKind, false
	}
	counts, guessed := in.counts(s)
	switch {
	case !counts && !isFloat:
		return gaugeHistogramKind, guessed
	case !counts && in.extreme == "" && in.view.def.Settings.Gauges == "histogram":
		return observedKind, guessed
	case !counts:
		return gaugeKind, guessed
	case isFloat && in.typ == model.MetricTypeGauge:
		return levelKind, guessed
	case isFloat && in.suffix != "":
		return classicKind, guessed
	case isFloat:
		return sumKind, guessed
	}
	if schema, _ := layoutOf(s.Histogram); histogram.IsCustomBucketsSchema(schema) {
		return customKind, guessed
	}
	return exponentialKind, guessed
}

// counts reports whether a sample has an increment, as opposed to being a reading.
func (in *input) counts(s *metric.Sample) (counts, guessed bool) {
	point := starts.PointOf(s)
	switch in.typ {
	case model.MetricTypeCounter:
		return true, false
	case model.MetricTypeHistogram, model.MetricTypeSummary:
		// Such a family also has plain series: the least and greatest value, or when it was created.
		return in.suffix != "" || point.Counts() || point.HasStart() || in.selectedAlone() || isCounterHistogram(s.Histogram), false
	case model.MetricTypeUnknown:
	default:
		return s.Flags.Has(metric.Delta), false
	}
	switch untyped := in.view.def.Settings.Untyped; {
	case point.Counts() || point.HasStart() && !s.Flags.Has(metric.Untyped):
		return true, false
	case !s.Histogram.IsZero():
		return isCounterHistogram(s.Histogram), false
	case untyped != "guess":
		return untyped == "counter", false
	default:
		return in.endsInTotal || in.suffix != "" || in.selectedAlone(), true
	}
}

// selectedAlone reports whether the view's one metric is a count or a sum.
func (in *input) selectedAlone() bool {
	name := in.view.def.MetricName()
	return strings.HasSuffix(name, viewdef.CountSuffix) || strings.HasSuffix(name, viewdef.SumSuffix)
}

func isCounterHistogram(h metric.Histogram) bool { return !h.IsZero() && !histograms.IsGauge(h) }

// outputLabels names the group of the input. That of a classic histogram has no suffix and no le.
func (in *input) outputLabels(k kind) labels.Labels {
	def, ls := in.view.def, in.series.Labels()
	b := labels.NewBuilder(labels.EmptyLabels())
	ls.Range(func(l labels.Label) {
		if def.Keeps(l.Name) || l.Name == model.BucketLabel && in.suffix == viewdef.BucketSuffix {
			b.Set(l.Name, l.Value)
		}
	})
	name := def.Rename(ls.Get(model.MetricNameLabel))
	if k == classicKind {
		name = strings.TrimSuffix(name, in.suffix)
		if in.suffix == viewdef.BucketSuffix {
			b.Del(model.BucketLabel)
		}
	}
	return b.Set(model.MetricNameLabel, name).Set(viewdef.Label, def.Name).Labels()
}
