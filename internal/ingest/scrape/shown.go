package scrape

import (
	"cmp"
	"maps"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	promscrape "github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/format/redact"
)

// show returns the target as the API and its series have it, with passwords masked. Relabelling
// often copies the discovered address into a parameter and into instance.
func (t target) show(j *job) *promscrape.Target {
	builder := labels.NewBuilder(t.labels)
	t.labels.Range(func(l labels.Label) {
		if masked := t.mask(l.Value); masked != l.Value {
			builder.Set(l.Name, masked)
		}
	})
	return promscrape.NewTarget(builder.Labels(), j.ScrapeConfig, t.maskAll(t.own), t.maskAll(t.group))
}

func (t target) mask(value string) string {
	if !strings.Contains(value, "@") {
		return value
	}
	address := string(cmp.Or(t.own[model.AddressLabel], t.group[model.AddressLabel]))
	return redact.Passwords(strings.ReplaceAll(value, address, redact.Address(address)))
}

// maskAll copies the set only if it holds a password: discovery owns it, and targets share it.
func (t target) maskAll(set model.LabelSet) model.LabelSet {
	result, copied := set, false
	for name, value := range set {
		if masked := model.LabelValue(t.mask(string(value))); masked != value {
			if !copied {
				result, copied = maps.Clone(set), true
			}
			result[name] = masked
		}
	}
	return result
}

// url is where the target is scraped. Its parameters may hold a password.
func (p *plan) url() string {
	return promscrape.NewTarget(p.labels, p.job.ScrapeConfig, nil, nil).URL().String()
}
