package admit

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// This file finds the other series of a new series' name, to learn what its first value means.

const (
	// Of up to maxSiblings series, the pasts of the maxRecalledSiblings with the highest values are read.
	maxSiblings         = 4096
	maxRecalledSiblings = 32
)

// siblingKey names the series of one name in a job, or on one of its targets.
type siblingKey struct {
	name, job, instance string
	wholeJob            bool
}

// siblings holds the pasts that have been read so far, and the slots of those that have not.
type siblings struct {
	pasts  []*starts.Past
	unread []uint32
}

// reachOfSiblings returns how much a series of the same name could count in some time, or 0 if none has a
// pace. It looks on the series' target, and in its job only if the target has none. It stops at the first
// that reaches enough.
func (f *newcomers) reachOfSiblings(slot uint32, millis int64, enough float64) float64 {
	value := func(name string) string { return f.Head.Index.Value(slot, name) }
	key := siblingKey{name: value(model.MetricNameLabel), job: value(model.JobLabel), instance: value(model.InstanceLabel)}
	if reach := f.reachOf(key, millis, enough); reach > 0 {
		return reach
	}
	key.instance, key.wholeJob = "", true
	return f.reachOf(key, millis, enough)
}

func (f *newcomers) reachOf(key siblingKey, millis int64, enough float64) (reach float64) {
	s := f.siblings[key]
	if s == nil {
		s = &siblings{unread: f.busiest(key)}
		if f.siblings == nil {
			f.siblings = map[siblingKey]*siblings{}
		}
		f.siblings[key] = s
	}
	for i := 0; reach < enough && (i < len(s.pasts) || len(s.unread) > 0); i++ {
		if i == len(s.pasts) {
			s.pasts, s.unread = append(s.pasts, f.recall(s.unread[0])), s.unread[1:]
		}
		if own := s.pasts[i].Reach(millis); !math.IsInf(own, 1) {
			reach = max(reach, own)
		}
	}
	return reach
}

// busiest returns the slots of a key's series with the highest values, the highest first.
func (w *writer) busiest(key siblingKey) []uint32 {
	matchers := []*labels.Matcher{equalTo(model.MetricNameLabel, key.name), equalTo(model.JobLabel, key.job)}
	if !key.wholeJob {
		matchers = append(matchers, equalTo(model.InstanceLabel, key.instance))
	}
	type sibling struct {
		slot uint32
		size float64
	}
	var all []sibling
	for _, slot := range w.selectSlots(matchers) {
		if last, ok := w.lastSample(slot); ok && !last.Flags.Has(metric.Delta) {
			all = append(all, sibling{slot, last.Size()})
		}
	}
	slices.SortStableFunc(all, func(a, b sibling) int { return cmp.Compare(b.size, a.size) })
	slots := make([]uint32, min(len(all), maxRecalledSiblings))
	for i := range slots {
		slots[i] = all[i].slot
	}
	return slots
}

func equalTo(name, value string) *labels.Matcher {
	return labels.MustNewMatcher(labels.MatchEqual, name, value)
}

// selectSlots returns up to maxSiblings series in memory.
func (w *writer) selectSlots(matchers []*labels.Matcher) []uint32 {
	found, err := w.stored().SelectSlots(context.Background(), metric.AllTime(), matchers)
	if err != nil {
		return nil // Only a context that has ended fails.
	}
	slots := make([]uint32, min(found.GetCardinality(), maxSiblings))
	found.ManyIterator().NextMany(slots)
	return slots
}
