package query

import (
	"fmt"
	"time"

	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/promql/parser/posrange"
)

const (
	// maxOperations bounds the depth of a query. The library walks it by recursion, in quadratic time.
	maxOperations = 4000
	// maxOperationsToFormat is lower, as laying a query out takes cubic time and heeds no timeout.
	maxOperationsToFormat = 500
	// maxSubquerySteps bounds the length of a column, which is allocated before it is charged.
	maxSubquerySteps = 20_000_000
)

// CheckFormattable refuses a query that is too large to be laid out.
func CheckFormattable(text string) error { return checkOperations(text, maxOperationsToFormat) }

// checkOperations refuses a text with too many operators and brackets. Other faults are the parser's to name.
func checkOperations(text string, limit int) error {
	if len(text) <= limit {
		return nil
	}
	lexer, count := parser.Lex(text), 0
	for {
		var item parser.Item
		switch lexer.NextItem(&item); {
		case item.Typ == parser.EOF, item.Typ == parser.ERROR:
			return nil
		case item.Typ.IsOperator(), item.Typ == parser.LEFT_PAREN, item.Typ == parser.LEFT_BRACKET:
			count++
			if count > limit {
				return parser.ParseErrors{{
					PositionRange: posrange.PositionRange{Start: item.Pos, End: item.Pos + 1}, Query: text,
					Err: fmt.Errorf("the query may have at most %d operators and brackets", limit),
				}}
			}
		}
	}
}

// checkSubqueries refuses a statement whose subqueries have too many steps in all.
func checkSubqueries(statement *parser.EvalStmt, defaultStep func(rangeMillis int64) int64) error {
	// The spans are floats of milliseconds, as nested ranges can add up to more than a duration holds.
	var steps float64
	var tooFine *parser.SubqueryExpr
	var count func(node parser.Node, span float64)
	count = func(node parser.Node, span float64) {
		if subquery, ok := node.(*parser.SubqueryExpr); ok {
			if subquery.Timestamp != nil {
				span = 0
			}
			step := subquery.Step.Milliseconds()
			if subquery.Step == 0 && defaultStep != nil {
				step = defaultStep(subquery.Range.Milliseconds())
			}
			span += float64(subquery.Range / time.Millisecond)
			if step == 0 && subquery.Step != 0 {
				tooFine = subquery
			}
			steps += span / float64(max(step, 1))
		}
		for child := range parser.ChildrenIter(node) {
			count(child, span)
		}
	}
	count(statement.Expr, float64(statement.End.UnixMilli())-float64(statement.Start.UnixMilli()))
	if tooFine != nil {
		return fmt.Errorf("the step of a subquery is %v, and must be at least 1ms", tooFine.Step)
	}
	if steps > maxSubquerySteps {
		return fmt.Errorf("the subqueries have %.0f steps, and may have at most %d: take a longer step or a shorter range", steps, maxSubquerySteps)
	}
	return nil
}
