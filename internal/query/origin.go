package query

import (
	"context"

	"github.com/prometheus/prometheus/promql"
)

// origin says who asked a query, under keys such as ruleGroup and httpRequest. It may be nil.
type origin map[string]any

func originOf(ctx context.Context) origin {
	o, _ := ctx.Value(promql.QueryOrigin{}).(map[string]any)
	return o
}

// isRule is also true of the queries in an alert's templates.
func (o origin) isRule() bool { return o["ruleGroup"] != nil }
