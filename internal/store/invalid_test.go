package store

import (
	"math"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func TestAZeroThresholdThatIsNoNumberIsRefused(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	var rows []row
	for i, h := range []metric.Histogram{
		{Int: &histogram.Histogram{ZeroThreshold: math.NaN()}},
		{Float: &histogram.FloatHistogram{ZeroThreshold: math.NaN()}},
		{Int: &histogram.Histogram{ZeroThreshold: 0.5}},
	} {
		rows = append(rows, row{series: "h", kind: metric.Cumulative, time: epoch + int64(i), histogram: h})
	}
	expect(t, "reasons", reasons(write(t, s, metric.RemoteWrite, rows...)), "invalid:2")
	expect(t, "samples", len(valuesOf(t, s, "h")), 1)
}
