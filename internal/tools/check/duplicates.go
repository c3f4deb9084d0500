package check

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/model/rulefmt"
	promrules "github.com/prometheus/prometheus/rules"
)

// warnOfDuplicates reports each rule that has the name and the labels of an earlier one, as promtool does.
func warnOfDuplicates(r *Report, root *node, groups []rulefmt.RuleGroup) {
	type identity struct{ name, labels string }
	firstLines := map[identity]int{}
	for i, group := range groups {
		groupNode := root.section("groups", i)
		for j, rule := range group.Rules {
			place := groupNode.section("rules", j)
			id := identity{cmp.Or(rule.Alert, rule.Record), promrules.FromMaps(group.Labels, rule.Labels).String()}
			first, isRepeat := firstLines[id]
			if !isRepeat {
				firstLines[id] = place.line
				continue
			}
			r.add(place.warning(fmt.Sprintf("duplicate rule: %s has the same name and labels as the rule at line %d, so their series may clash", id.name, first)))
		}
	}
}

// section returns section i of the list under a key, or else n. Like the decoder, it skips empty items.
func (n *node) section(list string, i int) *node {
	sections := slices.DeleteFunc(n.get(list).items(), func(item *node) bool { return !item.isMapping() })
	if i >= len(sections) {
		return n
	}
	return sections[i]
}
