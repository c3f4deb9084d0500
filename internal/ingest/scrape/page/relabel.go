package page

import (
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// labelsOf returns the labels that a sample is stored under. They are empty if it is dropped.
func (w *work) labelsOf(format exposition.Format, e *entry, slot int32, flags rowFlags) labels.Labels {
	_ = w.series.Parse(format, e.key) // It was parsed once already, when it was described.
	shape := e.shape
	if flags&converted != 0 {
		shape = nil // The labels are those of the entry, not of one of its parts.
	}
	exposed := w.series.Sample(&e.scope.Scope, shape, int(slot-e.slot), w.settings.TypeAndUnitLabels)
	b := w.builder
	b.Reset(exposed)
	if flags&converted != 0 && !e.shape.IsComposite() {
		exposed = b.Set(model.MetricNameLabel, e.owner.Family.Name).Del(model.BucketLabel).Labels()
		b.Reset(exposed)
	}
	w.settings.addTargetLabels(b, exposed)
	if !relabel.ProcessBuilder(b, w.settings.Relabel...) {
		return labels.EmptyLabels()
	}
	return b.Labels()
}

// addTargetLabels lets the page win a clash under honor_labels. Otherwise the page's label takes
// the prefix exported_, as often as it needs to find a free name, with shorter names going first.
func (s *Settings) addTargetLabels(b *labels.Builder, exposed labels.Labels) {
	var displaced []labels.Label
	s.TargetLabels.Range(func(target labels.Label) {
		if s.HonorLabels {
			if exposed.Has(target.Name) {
				return
			}
		} else if value := exposed.Get(target.Name); value != "" {
			displaced = append(displaced, labels.Label{Name: target.Name, Value: value})
		}
		b.Set(target.Name, target.Value)
	})
	slices.SortStableFunc(displaced, func(a, b labels.Label) int { return len(a.Name) - len(b.Name) })
	for _, label := range displaced {
		name := model.ExportedLabelPrefix + label.Name
		for b.Get(name) != "" {
			name = model.ExportedLabelPrefix + name
		}
		b.Set(name, label.Value)
	}
}

// check reports why a page with this series is refused.
func (s *Settings) check(series labels.Labels) error {
	if series.IsEmpty() {
		return nil
	}
	name := series.Get(model.MetricNameLabel)
	if name == "" {
		return errors.New("the series has no metric name after relabelling")
	}
	if !series.IsValid(s.Validation) {
		return fmt.Errorf("invalid metric name or label under %s validation in %.200q", s.Validation, series)
	}
	if label, repeated := series.HasDuplicateLabelNames(); repeated {
		return fmt.Errorf("%.100q has the label %.100q twice", name, label)
	}
	if s.LabelLimit > 0 && series.Len() > s.LabelLimit {
		return fmt.Errorf("%w: %.100q has %d labels and label_limit is %d", ErrLabelLimit, name, series.Len(), s.LabelLimit)
	}
	if s.LabelNameLengthLimit == 0 && s.LabelValueLengthLimit == 0 {
		return nil
	}
	return series.Validate(func(label labels.Label) error {
		const tooLong = "%w: the %s of the label %.100q of %.100q has %d bytes and label_%[2]s_length_limit is %[6]d"
		if limit := s.LabelNameLengthLimit; limit > 0 && len(label.Name) > limit {
			return fmt.Errorf(tooLong, ErrLabelLimit, "name", label.Name, name, len(label.Name), limit)
		}
		if limit := s.LabelValueLengthLimit; limit > 0 && len(label.Value) > limit {
			return fmt.Errorf(tooLong, ErrLabelLimit, "value", label.Name, name, len(label.Value), limit)
		}
		return nil
	})
}

func (w *work) hashOf(series labels.Labels) uint64 {
	if series.IsEmpty() {
		return droppedSeries
	}
	w.bytes = series.Bytes(w.bytes)
	return max(maphash.Bytes(seed, w.bytes), droppedSeries+1)
}
