package remoteread

import (
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// runIterator goes through a run. It gives every histogram with float counts.
type runIterator struct {
	run metric.Run
	at  int
	err error
}

func (it *runIterator) Next() chunkenc.ValueType {
	it.at = min(it.at+1, it.run.Len())
	return it.kind()
}

// millis keeps go vet from taking Seek for a faulty io.Seeker.
type millis = int64

func (it *runIterator) Seek(t millis) chunkenc.ValueType {
	first, _ := slices.BinarySearch(it.run.Times, t)
	it.at = max(it.at, first)
	return it.kind()
}

func (it *runIterator) kind() chunkenc.ValueType {
	switch {
	case it.at == it.run.Len() || it.err != nil:
		return chunkenc.ValNone
	case it.run.HistogramAt(it.at).IsZero():
		return chunkenc.ValFloat
	default:
		return chunkenc.ValFloatHistogram
	}
}

func (it *runIterator) At() (int64, float64) { return it.AtT(), it.run.Values[it.at] }
func (it *runIterator) AtT() int64           { return it.run.Times[it.at] }
func (it *runIterator) AtST() int64          { return it.run.Starts[it.at] }
func (it *runIterator) Err() error           { return it.err }

func (it *runIterator) AtHistogram(*histogram.Histogram) (int64, *histogram.Histogram) {
	return it.AtT(), nil
}

func (it *runIterator) AtFloatHistogram(dst *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	if dst == nil {
		dst = &histogram.FloatHistogram{}
	}
	// A hint was judged against a sample that need not be the previous one here.
	it.run.Histograms[it.at].AsFloat().CopyTo(dst)
	if dst.CounterResetHint != histogram.GaugeType {
		dst.CounterResetHint = histogram.UnknownCounterReset
	}
	return it.AtT(), dst
}
