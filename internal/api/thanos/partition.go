package thanos

import (
	"fmt"
	"maps"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

// shardMatchers are those on external labels, as text. They are nil for an expression with no selector.
type shardMatchers map[string]bool

// checkPartition refuses what Thanos should not have split by the external labels, and returns the
// expression's matchers on them. Thanos sends an expression only to the shards that match all of
// its selectors, although "or" and "unless" can have results on others.
func checkPartition(expression parser.Node, external labels.Labels) (shardMatchers, error) {
	var parts []shardMatchers
	for child := range parser.ChildrenIter(expression) {
		part, err := checkPartition(child, external)
		if err != nil {
			return nil, err
		}
		if part != nil {
			parts = append(parts, part)
		}
	}
	switch e := expression.(type) {
	case *parser.VectorSelector:
		own := shardMatchers{}
		for _, m := range e.LabelMatchers {
			if external.Has(m.Name) {
				own[m.String()] = true
			}
		}
		return own, nil
	case *parser.BinaryExpr:
		if len(parts) == 2 && skipsResults(e.Op, parts[0], parts[1]) {
			return nil, refusal(fmt.Sprintf("Thanos asks only the shards that match both sides of %.200s: give both the same matchers on external labels", e))
		}
	case *parser.AggregateExpr:
		if name, ok := e.Param.(*parser.StringLiteral); ok && external.Has(name.Val) {
			return nil, refusal(fmt.Sprintf("%s must not write to the external label %q, by which Thanos tells the shards' results apart", e.Op, name.Val))
		}
	}
	if len(parts) == 0 {
		return nil, nil
	}
	for _, part := range parts[1:] {
		maps.Copy(parts[0], part)
	}
	return parts[0], nil
}

func skipsResults(operator parser.ItemType, left, right shardMatchers) bool {
	switch operator {
	case parser.LOR:
		return !maps.Equal(left, right)
	case parser.LUNLESS:
		for m := range right {
			if !left[m] {
				return true
			}
		}
	}
	return false
}
