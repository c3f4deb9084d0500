package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/operator"
)

// queryRequest carries what Prometheus's API does not pass on: from a request to its query, and from the
// query to its reply.
type queryRequest struct {
	// limit is the most series of a result, or zero.
	limit    int
	analyze  bool
	analysis *operator.Analysis
}

type queryRequestKey struct{}

// queryRequestOf returns an empty request on the routes that run no query.
func queryRequestOf(ctx context.Context) *queryRequest {
	request, _ := ctx.Value(queryRequestKey{}).(*queryRequest)
	return cmp.Or(request, &queryRequest{})
}

// withQueryParameters reads Onset's own parameters: analyze, and increase, which overrides --query.increase.
func withQueryParameters(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, request := r.Context(), new(queryRequest)
		var increaseErr, analyzeErr error
		if name := r.FormValue("increase"); name != "" {
			var mode query.Increase
			increaseErr = mode.Set(name)
			ctx = query.WithIncrease(ctx, mode)
		}
		request.analyze, analyzeErr = parseSwitch(r.FormValue("analyze"))
		if err := errors.Join(parameter("increase", increaseErr), parameter("analyze", analyzeErr)); err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		request.limit, _ = strconv.Atoi(r.FormValue("limit")) // The API refuses a bad one.
		next.ServeHTTP(w, r.WithContext(context.WithValue(ctx, queryRequestKey{}, request)))
	})
}

func parseSwitch(text string) (bool, error) {
	isOn, err := strconv.ParseBool(cmp.Or(text, "false"))
	if err != nil {
		return false, errors.New("it must be true or false")
	}
	return isOn, nil
}

// tableEngine hands the API a range query's result as a table, which only a deferringCodec can encode.
type tableEngine struct{ *query.Engine }

func (e tableEngine) NewInstantQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, at time.Time) (promql.Query, error) {
	return asTableQuery(e.Engine.NewInstantQuery(ctx, source, options, text, at))
}

func (e tableEngine) NewRangeQuery(ctx context.Context, source storage.Queryable, options promql.QueryOpts, text string, start, end time.Time, step time.Duration) (promql.Query, error) {
	return asTableQuery(e.Engine.NewRangeQuery(ctx, source, options, text, start, end, step))
}

type tableQuery struct{ *query.Query }

func asTableQuery(q promql.Query, err error) (promql.Query, error) {
	if err != nil {
		return nil, err
	}
	return tableQuery{q.(*query.Query)}, nil
}

func (q tableQuery) Exec(ctx context.Context) *promql.Result {
	request := queryRequestOf(ctx)
	result, analysis := q.ExecTable(ctx, request.analyze)
	request.analysis = analysis

	// The API limits only its own kinds of result. The words are those of its warning.
	table, isTable := result.Value.(*column.Table)
	if isTable && request.limit > 0 && len(table.Series) > request.limit {
		table.Series = table.Series[:request.limit]
		result.Warnings.Add(errors.New("results truncated due to limit"))
	}
	return result
}
