package thanos

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
	"google.golang.org/grpc"

	"github.com/onset-metrics/onset/internal/api/thanos/wire"
)

const (
	// maxSteps is above the HTTP API's limit, because a subquery arrives as a range query.
	maxSteps = 1_000_000
	// maxSeconds keeps each time, and the difference of any two, within a time.Duration.
	maxSeconds = math.MaxInt64 / int64(time.Second) / 2
	// maxAnnotations is the most warnings, and the most infos, as in the HTTP API.
	maxAnnotations = 10
)

// queryRequest is what the two kinds of request have in common.
type queryRequest interface {
	GetQuery() string
	GetPlan() *wire.Plan
	GetTimeoutSeconds() int64
	GetLookbackSeconds() int64
	GetReplicaLabels() []string
	GetBatchSize() int64
}

type prepareQuery func(context.Context, storage.Queryable, promql.QueryOpts) (promql.Query, error)

func (n *Node) instantQuery(r *wire.InstantRequest, stream grpc.ServerStream) error {
	if err := checkSeconds(r.TimeSeconds); err != nil {
		return err
	}
	return n.evaluate(r, stream, func(ctx context.Context, source storage.Queryable, o promql.QueryOpts) (promql.Query, error) {
		return n.engine.NewInstantQuery(ctx, source, o, r.Query, time.Unix(r.TimeSeconds, 0))
	})
}

func (n *Node) rangeQuery(r *wire.RangeRequest, stream grpc.ServerStream) error {
	switch err := checkSeconds(r.StartSeconds, r.EndSeconds, r.StepSeconds); {
	case err != nil:
		return err
	case r.StepSeconds < 1:
		return refusal("through Thanos, the step of a query or subquery must be a whole number of seconds")
	case r.EndSeconds < r.StartSeconds:
		return nil // a subquery whose range holds none of its steps
	case (r.EndSeconds-r.StartSeconds)/r.StepSeconds >= maxSteps:
		return invalid(fmt.Errorf("the query has more than %d steps", maxSteps))
	}
	return n.evaluate(r, stream, func(ctx context.Context, source storage.Queryable, o promql.QueryOpts) (promql.Query, error) {
		return n.engine.NewRangeQuery(ctx, source, o, r.Query, time.Unix(r.StartSeconds, 0), time.Unix(r.EndSeconds, 0), seconds(r.StepSeconds))
	})
}

func checkSeconds(all ...int64) error {
	for _, s := range all {
		if s < -maxSeconds || s > maxSeconds {
			return invalid(fmt.Errorf("a time or duration of %d seconds is out of range", s))
		}
	}
	return nil
}

func seconds(n int64) time.Duration { return time.Duration(n) * time.Second }

func (n *Node) evaluate(r queryRequest, stream grpc.ServerStream, prepare prepareQuery) error {
	if err := checkSeconds(r.GetTimeoutSeconds(), r.GetLookbackSeconds()); err != nil {
		return err
	}
	data, err := n.shardWithout(r.GetReplicaLabels())
	if err != nil {
		return err
	}
	ctx := stream.Context()
	if timeout := seconds(r.GetTimeoutSeconds()); timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	query, err := prepare(ctx, data, promql.NewPrometheusQueryOpts(false, seconds(max(r.GetLookbackSeconds(), 0)), nil))
	if err != nil {
		if ctx.Err() != nil { // while the query waited for its turn
			return ctx.Err()
		}
		return invalid(fmt.Errorf("in %.200s: %w", r.GetQuery(), err))
	}
	defer query.Close()

	if err := checkExpression(query.Statement().(*parser.EvalStmt).Expr, r.GetPlan(), data.labels); err != nil {
		return err
	}
	result := query.Exec(ctx)
	if result.Err != nil {
		return result.Err
	}
	matrix := asMatrix(result.Value)
	if err := checkMergeable(matrix); err != nil {
		return err
	}
	if err := sendMatrix(stream, matrix, r.GetBatchSize()); err != nil {
		return err
	}
	for _, text := range annotationTexts(result.Warnings, r.GetQuery()) {
		if err := stream.SendMsg(&wire.QueryResponse{Warning: text}); err != nil {
			return err
		}
	}
	samples := query.Stats().Samples
	return stream.SendMsg(&wire.QueryResponse{Statistics: &wire.QueryResponse_Statistics{Samples: samples.TotalSamples, PeakSamples: int64(samples.PeakSamples)}})
}

func checkExpression(expression parser.Expr, plan *wire.Plan, external labels.Labels) error {
	if t := expression.Type(); t != parser.ValueTypeVector && t != parser.ValueTypeScalar {
		return refusal(fmt.Sprintf("Thanos cannot pass on a %s whole: put it in a function, or ask a node's own API", parser.DocumentedType(t)))
	}
	if _, err := checkPartition(expression, external); err != nil {
		return err
	}
	return checkNesting(expression, plan)
}

// annotationTexts has infos too, for which Thanos has no other field. One says that an increment was left out.
func annotationTexts(all annotations.Annotations, query string) []string {
	return slices.Concat(all.AsStrings(query, maxAnnotations, maxAnnotations))
}

func asMatrix(value parser.Value) promql.Matrix {
	switch value := value.(type) {
	case promql.Scalar:
		return promql.Matrix{{Floats: []promql.FPoint{{T: value.T, F: value.V}}}}
	case promql.Vector:
		matrix := make(promql.Matrix, len(value))
		for i, s := range value {
			matrix[i].Metric = s.Metric
			if s.H != nil {
				matrix[i].Histograms = []promql.HPoint{{T: s.T, H: s.H}}
			} else {
				matrix[i].Floats = []promql.FPoint{{T: s.T, F: s.F}}
			}
		}
		return matrix
	default:
		// A series with no sample would make Thanos panic.
		return slices.DeleteFunc(slices.Clone(value.(promql.Matrix)), func(s promql.Series) bool { return len(s.Floats)+len(s.Histograms) == 0 })
	}
}

// checkMergeable refuses the results that Thanos's merge would alter.
func checkMergeable(matrix promql.Matrix) error {
	if matrix.ContainsSameLabelset() {
		return refusal("two series differ only in that one has an external label of this node as its own, and Thanos would drop one of them")
	}
	for _, s := range matrix {
		if len(s.Floats) > 0 && len(s.Histograms) > 0 && s.Floats[len(s.Floats)-1].T > s.Histograms[0].T {
			return refusal(fmt.Sprintf("the result %s turns from histograms to floats, in place of which Thanos would repeat the last histogram", s.Metric))
		}
	}
	return nil
}

func sendMatrix(stream grpc.ServerStream, matrix promql.Matrix, batchSize int64) error {
	out := batcher{size: batchSize, send: func(series []byte, batch *wire.Batch) error {
		return stream.SendMsg(&wire.QueryResponse{Series: series, Batch: batch})
	}}
	var series prompb.TimeSeries
	for _, s := range matrix {
		series.Labels, series.Samples, series.Histograms = prompb.FromLabels(s.Metric, series.Labels), series.Samples[:0], series.Histograms[:0]
		for _, p := range s.Floats {
			series.Samples = append(series.Samples, prompb.Sample{Timestamp: p.T, Value: p.F})
		}
		for _, p := range s.Histograms {
			series.Histograms = append(series.Histograms, prompb.FromFloatHistogram(p.T, p.H))
		}
		encoded, err := series.Marshal()
		if err != nil {
			return err
		}
		if err := out.add(encoded); err != nil {
			return err
		}
	}
	return out.flush()
}
