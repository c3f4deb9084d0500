package page

import (
	"fmt"
	"hash/maphash"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// facts are what an entry means. They depend on its text and its context, never on the target.
type facts struct {
	// hash is that of the key and shape, and context that of the declarations which apply.
	hash, context uint64
	// point is the same for a _created line and for all the lines that it gives a start.
	point uint64
	// bound is that of a line that is a bucket.
	bound float64
	// slot is that of the first value: within the segment if it is in one, or else the page.
	slot   int32
	role   exposition.Role
	traits traits
	// These index a segment's scopes. ownerIndex counts from 1, with 0 for none.
	scopeIndex, ownerIndex uint8
}

type traits uint8

const (
	// counts marks a counter, or anything of a histogram or summary.
	counts traits = 1 << iota
	// untyped marks a value of unknown type.
	untyped
	// stray marks a series that is not of the family declared last.
	stray
	// convertible marks a classic histogram, or a line of one, that can be made a native one.
	convertible
	// givesProcessStart marks process_start_time_seconds.
	givesProcessStart
	// namedLikeCounter marks an untyped value whose name ends as a counter's does.
	namedLikeCounter
)

// describing is the memory for following the declarations of a page.
type describing struct {
	// declared are the scopes after declarations that byName does not have yet.
	declared []*scope
	byName   map[string]*scope
}

// describe fills in the facts of the entries that are new, or now stand under other declarations.
func (w *work) describe() error {
	current := newScope(exposition.NewScope(w.format))
	for i := range w.entries {
		e := &w.entries[i]
		if e.lastSlot == none || e.context != w.contextOf(&e.entry, current) {
			e.lastSlot, e.facts = none, facts{hash: e.hash, slot: e.slot, context: current.hash}
			err := w.spend(max(e.shape.Len(), 1), current.Size())
			if err == nil {
				err = w.describeEntry(&e.entry, current)
			}
			if err != nil {
				return w.errorAt(e, err)
			}
		}
		current = e.scope
		if e.shape.IsDeclaration() {
			w.declared = append(w.declared, current)
		}
	}
	return nil
}

// contextOf returns the context that an entry of the last layout has here.
func (w *work) contextOf(e *entry, current *scope) uint64 {
	if e.traits&stray != 0 && len(w.declared)+len(w.byName) > 0 && w.series.ParseName(w.format, e.key) == nil {
		if owner := w.ownerOf(w.series.Name); owner != nil {
			return mix(current.hash, owner.hash)
		}
	}
	return current.hash
}

// ownerOf looks through all earlier declarations for the family of a series.
func (w *work) ownerOf(name string) *scope {
	if w.byName == nil {
		w.byName = map[string]*scope{}
	}
	for _, declared := range w.declared {
		w.byName[declared.Family.Name] = declared
	}
	clear(w.declared)
	w.declared = w.declared[:0]
	for _, family := range [...]string{name, name[:max(strings.LastIndexByte(name, '_'), 0)]} {
		if owner := w.byName[family]; owner != nil {
			if _, belongs := owner.Family.RoleOf(name); belongs {
				return owner
			}
		}
	}
	return nil
}

func (w *work) describeEntry(e *entry, current *scope) error {
	if e.shape.IsDeclaration() {
		after, err := current.Declare(e.key)
		e.scope, e.owner = newScope(after), nil
		return err
	}
	if err := w.series.Parse(w.format, e.key); err != nil {
		return err
	}
	name := w.series.Name
	e.scope, e.owner = current, current
	if after := current.After(name); after != current.Scope {
		e.scope = newScope(after)
	}
	if _, belongs := current.Family.RoleOf(name); !belongs {
		e.traits |= stray
		e.owner = w.ownerOf(name)
		if e.owner != nil {
			e.context = mix(current.hash, e.owner.hash)
		}
	}
	family := exposition.Family{Name: name, Type: model.MetricTypeUnknown}
	if e.owner != nil {
		family = e.owner.Family
	}
	if family.Type == model.MetricTypeUnknown && e.shape.IsComposite() {
		// OpenMetrics 2.0 allows this, and the value's fields tell the type.
		implied := exposition.NewScope(w.format)
		family.Name, family.Type = strings.Clone(name), e.shape.Type()
		implied.Family = family
		e.owner = newScope(implied)
	}
	e.role, _ = family.RoleOf(name)
	switch family.Type {
	case model.MetricTypeUnknown:
		e.traits |= untyped
		if metric.IsNamedLikeCounter(name) {
			e.traits |= namedLikeCounter
		}
	case model.MetricTypeCounter, model.MetricTypeSummary:
		e.traits |= counts
	case model.MetricTypeHistogram:
		if e.role != exposition.Whole || e.shape.IsComposite() {
			e.traits |= counts
		}
	}
	if e.shape.IsComposite() {
		e.role = exposition.Whole
		if err := describeComposite(e, &family); err != nil {
			return err
		}
	} else {
		w.describeSingle(e, &family)
	}
	if e.traits&counts != 0 || e.role == exposition.Created {
		e.point = w.pointOf(e, &family)
	}
	return nil
}

func describeComposite(e *entry, family *exposition.Family) error {
	histogram := family.Type == model.MetricTypeHistogram || family.Type == model.MetricTypeGaugeHistogram
	if summary := e.shape.IsSummary(); summary && family.Type != model.MetricTypeSummary || !summary && !histogram {
		return fmt.Errorf("the value does not suit the type %s", family.Type)
	}
	if histogram && !e.shape.IsNative() {
		e.traits |= convertible
	}
	return nil
}

func (w *work) describeSingle(e *entry, family *exposition.Family) {
	name := w.series.Name
	if name == "process_start_time_seconds" {
		e.traits |= givesProcessStart
	}
	plain := family.Type == model.MetricTypeGauge || family.Type == model.MetricTypeUnknown
	switch {
	case plain && startsAreGauges(w.format) && strings.HasSuffix(name, "_created"):
		e.role = exposition.Created
	case e.role == exposition.Created:
		e.traits &^= counts
		if w.format == exposition.OpenMetrics2 {
			e.role = exposition.Whole
		}
	case e.role == exposition.Whole || !e.scope.InHistogram(family.Name):
	case e.role == exposition.Bucket:
		if bound, valid := histograms.ParseBound(w.series.Get(model.BucketLabel)); valid {
			e.bound, e.traits = bound, e.traits|convertible
		}
	default:
		e.traits |= convertible
	}
}

// pointOf hashes the name and labels that the lines of one point have in common, in any order.
func (w *work) pointOf(e *entry, family *exposition.Family) uint64 {
	stem := family.Name
	if e.role == exposition.Created {
		stem = strings.TrimSuffix(w.series.Name, "_created")
	}
	hash := maphash.String(seed, strings.TrimSuffix(stem, "_total"))
	if !startsAreGauges(w.format) {
		hash = mix(hash, maphash.String(seed, string(family.Type)))
	}
	var boundLabel string
	if e.role == exposition.Bucket || e.role == exposition.Quantile {
		boundLabel = exposition.BoundLabel(family.Type)
	}
	for _, label := range w.series.Labels {
		if label.Value != "" && label.Name != boundLabel {
			hash += mix(maphash.String(seed, label.Name), maphash.String(seed, label.Value))
		}
	}
	return hash
}
