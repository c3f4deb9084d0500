package storetest

import "github.com/onset-metrics/onset/internal/model/metric"

// ForAll returns rules that give every series a policy.
func ForAll(policy metric.StartPolicy) []metric.StartRule {
	return []metric.StartRule{{Policy: policy}}
}
