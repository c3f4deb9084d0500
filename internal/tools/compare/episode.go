package compare

import (
	"cmp"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
)

// maxListed is how many episodes of one kind are listed for a rule. The others are only counted.
const maxListed = 20

// episode is a stretch of time throughout which one alert fires in at least one mode.
type episode struct {
	labels labels.Labels
	spans  [2][]span
	// parted is the first evaluation at which the modes disagree, or zero.
	parted time.Time
	// isFiring is the verdict of the evaluation in progress.
	isFiring [2]bool
}

// span is from the evaluation at which an alert fires to that at which it resolves, which is zero if it has not.
type span struct{ fired, resolved time.Time }

// difference is the way in which the modes disagree about an episode.
type difference int

const (
	onlyExact difference = iota
	onlyClassic
	otherTimes
	differences
)

func (e *episode) difference() difference {
	switch {
	case len(e.spans[classic]) == 0:
		return onlyExact
	case len(e.spans[exact]) == 0:
		return onlyClassic
	default:
		return otherTimes
	}
}

// advance takes in the verdict of an evaluation, and reports whether the episode goes on.
func (e *episode) advance(at time.Time) bool {
	firing := e.isFiring
	e.isFiring = [2]bool{}
	for mode, spans := range e.spans {
		wasFiring := len(spans) > 0 && spans[len(spans)-1].resolved.IsZero()
		if firing[mode] && !wasFiring {
			e.spans[mode] = append(spans, span{fired: at})
		} else if wasFiring && !firing[mode] {
			spans[len(spans)-1].resolved = at
		}
	}
	if firing[classic] != firing[exact] && e.parted.IsZero() {
		e.parted = at
	}
	return firing[classic] || firing[exact]
}

// episodes gathers those of one rule.
type episodes struct {
	open map[string]*episode
	// listed holds the earliest of each kind, and counts says how many there are.
	listed [differences][]*episode
	counts [differences]int
}

// observe takes the alerts that fire at one evaluation.
func (es *episodes) observe(at time.Time, firing [2][]labels.Labels) {
	var key []byte
	for mode, alerts := range firing {
		for _, alert := range alerts {
			key = alert.Bytes(key)
			if es.open[string(key)] == nil {
				es.open[string(key)] = &episode{labels: alert}
			}
			es.open[string(key)].isFiring[mode] = true
		}
	}
	for key, e := range es.open {
		if !e.advance(at) {
			es.close(key)
		}
	}
}

// finish closes the episodes that last to the end.
func (es *episodes) finish() {
	for key := range es.open {
		es.close(key)
	}
}

func (es *episodes) close(key string) {
	e := es.open[key]
	delete(es.open, key)
	if e.parted.IsZero() {
		return
	}
	kind := e.difference()
	es.counts[kind]++
	listed := append(es.listed[kind], e)
	slices.SortFunc(listed, func(a, b *episode) int { return cmp.Or(a.parted.Compare(b.parted), labels.Compare(a.labels, b.labels)) })
	es.listed[kind] = listed[:min(len(listed), maxListed)]
}
