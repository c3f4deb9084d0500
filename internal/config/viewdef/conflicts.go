package viewdef

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

const anyPart = "(?:" + BucketSuffix + "|" + CountSuffix + "|" + SumSuffix + ")?"

// shape holds, by label, conditions that all the series of some set meet.
type shape map[string][]condition

// conditionOf is a matcher's condition on a value that has a prefix put before it.
func conditionOf(m *labels.Matcher, prefix string) condition {
	pattern := m.Value
	if m.Type == labels.MatchEqual || m.Type == labels.MatchNotEqual {
		pattern = regexp.QuoteMeta(pattern)
	}
	pattern = regexp.QuoteMeta(prefix) + "(?:" + pattern + ")"
	if m.Name == model.MetricNameLabel {
		pattern += anyPart
	}
	return newCondition(pattern, !isNegative(m))
}

func (d *Definition) inputShape() shape {
	s := shape{}
	for _, m := range d.selector.matchers {
		s[m.Name] = append(s[m.Name], conditionOf(m, ""))
	}
	return s
}

// outputShape describes the outputs' names and the given labels.
func (d *Definition) outputShape(labelNames []string) shape {
	s, absent := shape{}, []condition{newCondition("", true)}
	inputs := d.inputShape()
	for _, label := range labelNames {
		s[label] = inputs[label]
		if !d.Keeps(label) && label != model.BucketLabel {
			s[label] = absent
		}
	}
	s[Label] = []condition{newCondition(regexp.QuoteMeta(d.Name), true)}

	prefix, isPrefix := strings.CutSuffix(d.Settings.Output, "*")
	if !isPrefix {
		s[model.MetricNameLabel] = []condition{newCondition(regexp.QuoteMeta(prefix)+anyPart, true)}
		return s
	}
	names := []condition{newCondition(regexp.QuoteMeta(prefix)+".+", true)}
	for _, m := range d.selector.matchers {
		if m.Name == model.MetricNameLabel {
			names = append(names, conditionOf(m, prefix))
		}
	}
	s[model.MetricNameLabel] = names
	return s
}

// meets reports whether one series could have both shapes.
func (s shape) meets(o shape) bool {
	for label, conditions := range s {
		if len(conditions) > 0 && len(o[label]) > 0 && !satisfiable(slices.Concat(conditions, o[label])) {
			return false
		}
	}
	return true
}

// outputShapes describes each view's outputs by all the labels that any selector looks at.
func outputShapes(all []*Definition) []shape {
	var names []string
	for _, d := range all {
		for _, m := range d.selector.matchers {
			names = append(names, m.Name)
		}
	}
	names = sortedSet(names)
	shapes := make([]shape, len(all))
	for i, d := range all {
		shapes[i] = d.outputShape(names)
	}
	return shapes
}

// findCollision refuses outputs that only Label would tell apart, as a query would count both and
// an export may drop it.
func findCollision(all []*Definition) *Fault {
	shapes := outputShapes(all)
	for i, d := range all {
		delete(shapes[i], Label)
		for j, other := range all[:i] {
			if shapes[i].meets(shapes[j]) {
				return &Fault{d.Name, "output", fmt.Errorf("it may write the same series as view %q, whose output is %q", other.Name, other.Settings.Output)}
			}
		}
	}
	return nil
}

// linkSources tells each view whose outputs it may read, and how long it may have to wait for them.
func linkSources(all []*Definition) {
	outputs := outputShapes(all)
	for _, reader := range all {
		input := reader.inputShape()
		for i, writer := range all {
			if input.meets(outputs[i]) {
				reader.Sources = append(reader.Sources, writer)
			}
		}
	}
	for grew := true; grew; {
		grew = false
		for _, reader := range all {
			for _, source := range reader.Sources {
				if source.Wait > reader.Wait {
					reader.Wait, grew = source.Wait, true
				}
			}
		}
	}
}

func findLoop(all []*Definition) *Fault {
	var path []*Definition
	cleared := map[*Definition]bool{}
	var walk func([]*Definition) *Fault
	walk = func(views []*Definition) *Fault {
		for _, d := range views {
			if cleared[d] {
				continue
			}
			if i := slices.Index(path, d); i >= 0 {
				return loopFault(path[i:])
			}
			path = append(path, d)
			if fault := walk(d.Sources); fault != nil {
				return fault
			}
			path, cleared[d] = path[:len(path)-1], true
		}
		return nil
	}
	return walk(all)
}

// loopFault takes views of which each reads the next, and the last the first.
func loopFault(loop []*Definition) *Fault {
	through := ""
	for _, d := range slices.Backward(loop[1:]) {
		through += fmt.Sprintf(", through view %q", d.Name)
	}
	return &Fault{loop[0].Name, "match", fmt.Errorf(`the view would feed itself%s; add %s="" to the selector to leave out what views write`, through, Label)}
}

// findDoubleReading refuses a view that would add series to what another view has made of them under
// the same name.
func findDoubleReading(all []*Definition) *Fault {
	raw := map[*Definition]shape{}
	for _, d := range all {
		if d.Rename(d.selector.name) == d.selector.name {
			raw[d] = d.inputShape()
			raw[d][Label] = append(raw[d][Label], newCondition("", true))
		}
	}
	for _, d := range all {
		input := d.inputShape()
		for _, source := range d.Sources {
			if raw[source] != nil && input.meets(raw[source]) {
				return &Fault{d.Name, "match", fmt.Errorf(
					`the view would count events twice, as it selects both the input and the output of view %[1]q; add %[2]s="" or %[2]s=%[1]q to the selector`,
					source.Name, Label)}
			}
		}
	}
	return nil
}
