package export

import (
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"
)

// Relabel adds the external labels that a series lacks and then applies the rules.
func Relabel(series, external labels.Labels, rules []*relabel.Config) (result labels.Labels, keep bool) {
	if external.IsEmpty() && len(rules) == 0 {
		return series, true
	}
	b := labels.NewBuilder(series)
	external.Range(func(l labels.Label) {
		if !series.Has(l.Name) {
			b.Set(l.Name, l.Value)
		}
	})
	if !relabel.ProcessBuilder(b, rules...) {
		return labels.EmptyLabels(), false
	}
	result = b.Labels()
	return result, !result.IsEmpty()
}
