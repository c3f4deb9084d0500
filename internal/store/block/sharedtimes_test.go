package block

import (
	"fmt"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func TestJitteredTimesOfManyTargetsAreSharedThroughout32Days(t *testing.T) {
	const targets, samples = 48, 32 * 24 * 60 * 4
	file, err := disktest.New().Create("/block")
	require.NoError(t, err)
	w := NewWriter(file, Lineage{})
	var run metric.Run
	run.Grow(samples)
	writeName := func(name string) (bytes uint64) {
		before := w.out.offset()
		for target := range targets {
			luck := storetest.Seeded(target)
			for i := range run.Times {
				run.Times[i] = 15_000*int64(i) + luck.Int64N(16)
			}
			w.Samples(&run)
			require.NoError(t, w.EndSeries(labels.FromStrings("__name__", name, "instance", fmt.Sprintf("%02d", target)), nil))
		}
		return w.out.offset() - before
	}
	first := writeName("a")
	require.Less(t, writeName("b"), first/50)
}

func TestMoreColumnsThanAreRememberedAreStillPartlyShared(t *testing.T) {
	file, err := disktest.New().Create("/block")
	require.NoError(t, err)
	out, limit := output{file: file}, sharedTimesLimit(0)
	var shared sharedTimes
	writeAll := func() (bytes uint64) {
		before := out.offset()
		for i := range limit + limit/8 {
			column := fmt.Appendf(nil, "%08d", i)
			shared.write(&out, column, digestOf(column), 0)
		}
		require.LessOrEqual(t, len(shared.offsets), limit)
		return out.offset() - before
	}
	first := writeAll()
	require.Less(t, writeAll(), first*3/4)
}
