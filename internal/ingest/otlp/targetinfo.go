package otlp

import (
	"slices"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// addTargetInfo adds the series that carries a resource's attributes, after all its points.
func (in *ingestion) addTargetInfo(r *resource) {
	if len(r.times) == 0 {
		return
	}
	b := &in.request.Batch
	key := r.key.Then(partKey(otlpmap.TargetInfo, 0))
	ref, _ := in.request.Lookup(key)
	if ref == 0 {
		series, err := in.describeTargetInfo(r)
		if err != nil {
			// No point is lost, but the sender should know.
			in.request.Report.Refuse(push.InvalidLabels, 0, func() (string, string) { return otlpmap.TargetInfoName, err.Error() })
		}
		if series.Metadata == nil {
			return
		}
		series.Row = b.Len()
		b.Series = append(b.Series, series)
		in.request.Remember(key, series.Row, 0)
	}
	for _, time := range targetInfoTimes(r.times, in.receiver.targetInfoStep) {
		b.Add(ref, metric.Plain, 0, time, 1)
		in.sources = append(in.sources, rowSource{queued: int32(in.next), derived: true})
		ref = metric.SameSeries
	}
}

// describeTargetInfo gives no metadata if the resource has no such series.
func (in *ingestion) describeTargetInfo(r *resource) (series metric.SeriesRow, err error) {
	if err := r.decode(in.naming); err != nil {
		return series, err
	}
	set, err := in.naming.targetInfoLabels(r.attributes)
	if set == nil {
		return series, err
	}
	in.labelBytes += set.size()
	if series.Labels, err = push.BuildLabels(&in.builder, set); err != nil {
		return series, err
	}
	series.Metadata = &metric.Metadata{
		Family: otlpmap.TargetInfoName, Type: model.MetricTypeGauge, Help: "Target metadata", Source: metric.OTLP,
		Origin: metric.Origin{Resource: r.origin, Metric: otlpmap.MetricOrigin(otlpmap.TargetInfo, 0, "")},
	}
	return series, nil
}

// targetInfoTimes returns, as Prometheus does, a time at each step from the earliest point, and
// that of the latest. The step is half the lookback, so a join always finds one. Steps at which no
// point is in sight are left out, so that one stray time does not make millions. It sorts points.
func targetInfoTimes(points []int64, step int64) []int64 {
	if len(points) == 1 {
		return points
	}
	slices.Sort(points)
	earliest, latest := points[0], points[len(points)-1]
	times := []int64{latest}
	for i := len(points) - 1; i >= 0 && len(times) < push.BatchRows; i-- {
		before := points[i] - (points[i]-earliest)%step
		for time := before + 2*step; time >= before; time -= step {
			if time < times[len(times)-1] {
				times = append(times, time)
			}
		}
	}
	slices.Reverse(times)
	return times
}
