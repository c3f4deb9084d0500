package exposition

import (
	"cmp"
	"maps"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/histograms"
)

// pageFamily is a family as it will be written. Its Name is that of its samples.
type pageFamily struct {
	Family
	// samples are floats, or native histograms in a family of histograms.
	samples []*Sample
	classic []Point
}

// draft is the samples of a page on their way into families.
type draft struct {
	format Format
	// floats and natives hold by name the samples that are in no family yet.
	floats, natives map[string][]*Sample
	// composites are the declared histograms and summaries that some float is a part of.
	composites map[string]Family
	// names are those of all floats, in a family or not.
	names   map[string]bool
	omitted Omissions
	builder labels.ScratchBuilder
}

func gather(samples []Sample, format Format, escaping model.EscapingScheme) *draft {
	d := &draft{format: format, floats: map[string][]*Sample{}, natives: map[string][]*Sample{}, composites: map[string]Family{}, names: map[string]bool{}}
	var custom []*Sample
	for i := range samples {
		s := &samples[i]
		role := s.settleFamily()
		var distinct bool
		s.Labels, distinct = escapeNames(s.Labels, escaping, &d.builder)
		s.Family.Name = escapeMetricName(s.Family.Name, escaping)
		switch name := s.Labels.Get(model.MetricNameLabel); {
		case name == "" || !distinct:
			d.omitted.Unnamed++
		case s.Histogram.IsZero():
			d.addFloat(s, role)
		case s.Histogram.AsFloat().UsesCustomBuckets():
			custom = append(custom, s)
		case format == Text || format == OpenMetrics1:
			d.omitted.NativeHistograms++
		default:
			d.natives[name] = append(d.natives[name], s)
		}
	}
	d.omitted.Unnamed += sortOutRepeats(d.floats) + sortOutRepeats(d.natives)
	for _, s := range custom {
		d.addAsClassic(s)
	}
	if len(custom) > 0 {
		sortOutRepeats(d.floats) // A histogram may be stored in both forms, which is no loss.
	}
	return d
}

// settleFamily forgets a family that the series is not of, as after relabelling, and returns its role.
func (s *Sample) settleFamily() Role {
	role, belongs := s.Family.RoleOf(s.Labels.Get(model.MetricNameLabel))
	if !belongs {
		s.Family = Family{}
	}
	return role
}

// addFloat leaves the sample with the type that it has if it stands alone.
func (d *draft) addFloat(s *Sample, role Role) {
	declared := s.Family.Type
	if BoundLabel(declared) != "" && role != Whole && role != Created {
		d.composites[s.Family.Name] = s.Family
	}
	switch {
	case role == Quantile, role == Created, declared == model.MetricTypeGaugeHistogram:
		s.Family.Type, s.Start = model.MetricTypeGauge, 0
	case role != Whole, declared == model.MetricTypeCounter, s.Start != 0:
		s.Family.Type = model.MetricTypeCounter
	case declared == model.MetricTypeGauge, declared == model.MetricTypeInfo, declared == model.MetricTypeStateset:
		s.Family.Type = model.MetricTypeGauge
	default:
		s.Family.Type = model.MetricTypeUnknown
	}
	name := s.Labels.Get(model.MetricNameLabel)
	d.floats[name], d.names[name] = append(d.floats[name], s), true
}

// addAsClassic adds the parts of a histogram with custom buckets.
func (d *draft) addAsClassic(s *Sample) {
	h, whole := s.Histogram.AsFloat(), Sample{Family: s.Family, Start: s.Start, Time: s.Time, Timed: s.Timed}
	whole.Family.Name, whole.Family.Type = s.Labels.Get(model.MetricNameLabel), TypeOf(s.Histogram)
	add := func(role Role, suffix string, bound labels.Label, value float64) {
		part := whole
		part.Labels, part.Value = relabelled(s.Labels, whole.Family.Name+suffix, bound, &d.builder), value
		d.addFloat(&part, role)
	}
	add(Count, "_count", labels.Label{}, h.Count)
	add(Sum, "_sum", labels.Label{}, h.Sum)
	add(Bucket, "_bucket", labels.Label{Name: model.BucketLabel, Value: "+Inf"}, h.Count)
	for _, b := range histograms.ClassicBuckets(h)[:len(h.CustomValues)] {
		add(Bucket, "_bucket", labels.Label{Name: model.BucketLabel, Value: labels.FormatOpenMetricsFloat(b.Bound)}, b.Series)
	}
}

// sortOutRepeats orders each list, keeps the first sample of a series and time, and counts the others.
func sortOutRepeats(byName map[string][]*Sample) (repeats int) {
	for name, samples := range byName {
		slices.SortStableFunc(samples, compareSamples)
		byName[name] = slices.CompactFunc(samples, func(a, b *Sample) bool { return compareSamples(a, b) == 0 })
		repeats += len(samples) - len(byName[name])
	}
	return repeats
}

func compareSamples(a, b *Sample) int {
	return cmp.Or(labels.Compare(a.Labels, b.Labels), cmp.Compare(a.Time, b.Time))
}

// families uses up the draft, and returns its families in order of name.
func (d *draft) families() []*pageFamily {
	var all []*pageFamily
	classicByName := map[string]*pageFamily{}
	for _, name := range slices.Sorted(maps.Keys(d.composites)) {
		if f := d.regroup(d.composites[name]); f != nil {
			all = append(all, f)
			if f.Type == model.MetricTypeHistogram {
				classicByName[name] = f
			}
		}
	}
	for name, samples := range d.floats {
		all = append(all, d.floatFamily(name, samples))
	}
	for name, samples := range d.natives {
		byType := map[model.MetricType]*pageFamily{model.MetricTypeHistogram: classicByName[name]}
		for _, s := range samples {
			kind := TypeOf(s.Histogram)
			if byType[kind] == nil {
				byType[kind] = &pageFamily{Family: Family{Name: name, Type: kind, Unit: s.Family.Unit, Help: s.Family.Help}}
				all = append(all, byType[kind])
			}
			byType[kind].samples = append(byType[kind].samples, s)
		}
	}
	slices.SortFunc(all, func(a, b *pageFamily) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Type, b.Type)) })
	return all
}

// floatFamily finds one type for the samples of a name, whose sources may disagree.
func (d *draft) floatFamily(name string, samples []*Sample) *pageFamily {
	f := &pageFamily{Family: samples[0].Family, samples: samples}
	f.Name = name
	some := func(test func(*Sample) bool) bool { return slices.ContainsFunc(samples, test) }
	hasStarts := some(func(s *Sample) bool { return s.Start != 0 })
	switch {
	case hasStarts:
		f.Type = model.MetricTypeCounter
	case some(func(s *Sample) bool { return s.Family.Type != f.Type }):
		f.Type = model.MetricTypeUnknown
	}
	if some(func(s *Sample) bool { return !s.mayBeTyped(f.Type) }) || d.isStrict(hasStarts) && !d.allows(f) {
		f.Type = model.MetricTypeUnknown
	}
	return f
}

// mayBeTyped is false if a reader that turns types into labels would change the series.
func (s *Sample) mayBeTyped(kind model.MetricType) bool {
	label := s.Labels.Get(model.MetricTypeLabel)
	return label == "" || label == string(kind)
}
