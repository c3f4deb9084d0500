package store

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// SetStartRules replaces the rules for the samples to come. The first that fits a series decides, and
// outranks the policy of a batch.
func (s *Store) SetStartRules(rules []metric.StartRule) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.writer.rules = rules
	for slot := range s.head.Slots() {
		s.head.At(slot).PolicyKnown = false
	}
}

func (w *writer) policyOfRow(row int) metric.StartPolicy {
	if len(w.rules) == 0 || w.slots[row].refusal != metric.Ordinary {
		return w.batch.Policy
	}
	slot := w.slots[row].slot
	series := w.store.head.At(slot)
	if !series.PolicyKnown {
		series.Policy, series.PolicyKnown = w.policyByRules(slot), true
	}
	return cmp.Or(series.Policy, w.batch.Policy)
}

func (w *writer) policyByRules(slot uint32) metric.StartPolicy {
	fails := func(m *labels.Matcher) bool { return !m.Matches(w.store.head.Index.Value(slot, m.Name)) }
	for _, rule := range w.rules {
		if !slices.ContainsFunc(rule.Matchers, fails) {
			return rule.Policy
		}
	}
	return 0
}

// byPolicy returns a row's kind and start as a policy takes them, and the flags with which it goes to be settled.
func (w *writer) byPolicy(policy metric.StartPolicy, kind metric.Kind, start int64) (metric.Kind, metric.Flags, int64) {
	source, settled := w.batch.Source, w.batch.Settled
	if first := kind.FirstSource(); first != metric.Verbatim {
		// Another Onset has weighed the row, and hands it on as it came there.
		source, policy, settled = first, metric.Weigh, false
	}
	if policy == metric.Trust && kind.Has(metric.Guessed) {
		return kind &^ metric.Cumulative, 0, start
	}
	flags := source.Flags()
	weighs := policy != metric.Trust && source != metric.Verbatim
	if weighs {
		flags |= metric.Weighed
	}
	if !kind.Has(metric.Cumulative) {
		return kind, flags, start
	}
	if kind.Has(metric.Sum) {
		flags |= metric.SumPart
	}
	if kind.Has(metric.Assumed) {
		flags |= metric.Inferred
	} else if policy == metric.Ignore && weighs {
		kind, start = kind&^metric.Backdated, 0
	}
	if weighs {
		flags |= kind.WeighedFlags()
	}
	if settled {
		flags = flags&^metric.FromSDK | metric.FromOnset
	}
	return kind, flags, start
}
