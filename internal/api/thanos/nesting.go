package thanos

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

// checkNesting refuses a query whose operators nest otherwise in its text than in Thanos's plan.
// Thanos prints a plan after it has taken sort and the like out, and their brackets with them, so
// that sort(a + b) * 2 arrives as a + b * 2. Nothing else of the plan is used.
func checkNesting(expression parser.Expr, plan *wire.Plan) error {
	if len(plan.GetJson()) == 0 {
		return nil
	}
	var root planNode
	if err := json.Unmarshal(plan.Json, &root); err != nil {
		return invalid(fmt.Errorf("the query's plan: %w", err))
	}
	if !slices.Equal(root.appendNesting(nil), outline(expression).appendNesting(nil)) {
		return refusal(fmt.Sprintf("Thanos lost the brackets of a sort function, and sent %.200s: make the sort the outermost call", expression))
	}
	return nil
}

type planNode struct {
	Type     string     `json:"type"`
	Children []planNode `json:"children"`
}

// The types of a planNode that is an operator.
const (
	binaryNode = "binary"
	unaryNode  = "unary"
)

// outline returns as much of a plan as appendNesting reads.
func outline(expression parser.Node) (n planNode) {
	switch expression.(type) {
	case *parser.BinaryExpr:
		n.Type = binaryNode
	case *parser.UnaryExpr:
		n.Type = unaryNode
	}
	for child := range parser.ChildrenIter(expression) {
		n.Children = append(n.Children, outline(child))
	}
	return n
}

// appendNesting appends a pair of brackets for each operand of each operator.
func (n planNode) appendNesting(dst []byte) []byte {
	for _, child := range n.Children {
		switch n.Type {
		case binaryNode:
			dst = append(child.appendNesting(append(dst, '(')), ')')
		case unaryNode:
			dst = append(child.appendNesting(append(dst, '[')), ']')
		default:
			dst = child.appendNesting(dst)
		}
	}
	return dst
}
