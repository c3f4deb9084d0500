package operator

import (
	"log/slog"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"github.com/prometheus/prometheus/util/stats"
)

// Request is a statement to evaluate, with all that decides its answer and bounds its cost.
type Request struct {
	// Statement has been through promql.PreprocessExpr.
	Statement *parser.EvalStmt
	// Text is the query as it was written.
	Text   string
	Source storage.Queryable

	// Exact counts by Onset's rules, and IgnoresStarts takes every start to be unknown. At most one is set.
	Exact, IgnoresStarts bool
	// DelaysNameRemoval and TypeLabels are Prometheus's features of those names.
	DelaysNameRemoval, TypeLabels bool
	// SubqueryStep gives the step of a subquery that has none, in milliseconds.
	SubqueryStep func(rangeMillis int64) int64
	// General evaluates smoothed selectors, and anchored ranges that stand alone. It must not queue or log.
	General *promql.Engine

	// MaxSamples bounds the samples that are held at one time.
	MaxSamples int
	// MaxSeries and MaxSamplesRead are the limits of the query-cost feature. Zero means none.
	MaxSeries, MaxSamplesRead int64
	// CountsCost says that the query-cost feature is on, which changes how the reads of subqueries are counted.
	CountsCost bool
	// Memory may be nil. What the result holds is still charged when Evaluate returns.
	Memory Memory

	// Samples receives the statistics, also of a query that fails.
	Samples *stats.QuerySamples
	// Begin is told when the evaluation proper begins, and the sorting of a matrix.
	Begin func(stats.QueryTiming)
	// Analyze asks for an Analysis, which costs a little time.
	Analyze bool
	Logger  *slog.Logger
}

// Memory is a query's account with the server. It is safe for concurrent use.
type Memory interface {
	// Charge is called for memory that the query takes. It may wait, and its error ends the query.
	Charge(bytes int64) error
	// Free gives back some of what was charged.
	Free(bytes int64)
}

// Result is the answer to a Request.
type Result struct {
	// Value is a *column.Table for a range query or a subquery, and otherwise one of promql's values.
	Value       parser.Value
	Annotations annotations.Annotations
	Analysis    *Analysis
}

// Analysis is the work of one operator, and of those that it reads.
type Analysis struct {
	Operator   string `json:"operator"`
	Expression string `json:"expression"`
	// Series is how many the operator offers, and Evaluated how many of them were asked for.
	Series    int   `json:"series"`
	Evaluated int64 `json:"evaluatedSeries"`
	// Samples and Bytes are of the values that it produced, and SamplesRead of those that it read from storage.
	Samples     int64 `json:"samples"`
	SamplesRead int64 `json:"samplesRead"`
	Bytes       int64 `json:"bytes"`
	// Seconds is the time of all cores in this operator, without that of its inputs.
	Seconds float64 `json:"seconds"`
	// Repeated marks a subexpression that stands elsewhere in the tree too, where its work is given.
	Repeated bool        `json:"repeated,omitempty"`
	Inputs   []*Analysis `json:"inputs,omitempty"`
}
