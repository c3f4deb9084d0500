package store

import (
	"context"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func TestARetryOfATransientCounterAfterAFlushCountsOnce(t *testing.T) {
	var rows []row
	for i, v := range []float64{10, 12, 15, metric.StaleMarker(), 1, 3, 7, 2, 4, 6} {
		rows = append(rows, counter("c", 0, epoch+int64(i)*1000, v))
	}
	for from := range rows {
		s, totals := open(t, manual(disktest.New(), clockAt(epoch+minute), Limits{})), map[string]float64{}
		s.SetTransient(func(labels.Labels) bool { return true })
		follow(t, s).Close()
		for _, sent := range [][]row{rows, rows[from:]} {
			write(t, s, metric.RemoteWrite, sent...)
			must(t, s.Flush())
			must(t, s.Compact(context.Background()))
			tally(t, s, 10, totals)
			expect(t, "total", totals["c"], 5+7+6)
		}
	}
}
