package block

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestMergeMemoryFollowsTheDistinctSeries(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const series, inputs = 20_000, 8
	labelsOf := func(i int) labels.Labels {
		return labels.FromStrings("__name__", "m", "id", fmt.Sprintf("%032d", i), "node", fmt.Sprint(i%50))
	}
	fill := func(w *Writer, from, to int) {
		run := oneSample()
		for i := from; i < to; i++ {
			w.Samples(run)
			if err := w.EndSeries(labelsOf(i), nil); err != nil {
				t.Fatal(err)
			}
		}
	}
	var steady, churning []*Block
	for i := range inputs {
		churning = append(churning, Open(written(t, func(w *Writer) { fill(w, i*series, (i+1)*series) })))
		steady = append(steady, churning[0])
	}
	// These parts are bounds, which chunks of one sample and one time do not reach.
	bounds := float64(workerBytes + sharedTimesBytes*sharedTimesLimit(0))
	for distinct, blocks := range map[int][]*Block{series: steady, inputs * series: churning} {
		measured := peakOf(t, func(w *Writer) { fill(w, 0, distinct) })
		require.InEpsilon(t, measured, float64(MergeMemory(blocks))-bounds, 0.3, "%d series", distinct)
	}
	runtime.KeepAlive(churning)
}
