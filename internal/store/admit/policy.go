package admit

import (
	"cmp"
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// policies is the rules that give series a policy of their own, and what they make of each series. A nil
// *policies has no rules.
type policies struct {
	rules []metric.StartRule
	// known is by slot. An entry is for the writer that owns the series.
	known paged.Array[knownPolicy]
}

// knownPolicy is what the rules gave one of the series that a slot has held.
type knownPolicy struct {
	incarnation uint32
	policy      metric.StartPolicy
}

// SetStartRules replaces the rules for the samples to come. The first that fits a series decides, and
// outranks the policy of a batch.
func (a *Admitter) SetStartRules(rules []metric.StartRule) {
	if len(rules) == 0 {
		a.policies.Store(nil)
	} else {
		a.policies.Store(&policies{rules: rules})
	}
}

func (w *writer) policyOfRow(row int) metric.StartPolicy {
	at := w.rows[row]
	if w.policies == nil || at.refusal != metric.Ordinary {
		return w.batch.Policy
	}
	known := w.policies.known.Make(at.slot)
	if incarnation := at.series.Incarnation(); known.incarnation != incarnation {
		*known = knownPolicy{incarnation, w.policyByRules(at.slot)}
	}
	return cmp.Or(known.policy, w.batch.Policy)
}

func (w *writer) policyByRules(slot uint32) metric.StartPolicy {
	fails := func(m *labels.Matcher) bool { return !m.Matches(w.Head.Index.Value(slot, m.Name)) }
	for _, rule := range w.policies.rules {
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
