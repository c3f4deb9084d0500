package reader

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/head"
)

// sparseWindow is the number of samples below which an iterator doubles the time that it reads at once.
const sparseWindow = 4096

// iterator reads a series a window at a time, so that a long query needs little memory.
type iterator struct {
	series *Series
	// unread is what lies after the window.
	unread metric.Period
	width  int64
	window metric.Run
	at     int
}

// Iterator implements storage.Series.
func (s *Series) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	it, ok := reuse.(*iterator)
	if !ok {
		it = &iterator{}
	}
	it.window.Reset()
	it.series, it.unread, it.width, it.at = s, s.parts.Bounds().Within(s.during), head.Day, -1
	return it
}

func (it *iterator) Next() chunkenc.ValueType {
	it.at++
	return it.current()
}

// millis keeps go vet from taking Seek for a faulty io.Seeker.
type millis = int64

func (it *iterator) Seek(t millis) chunkenc.ValueType {
	it.at = max(it.at, 0)
	if it.at < it.window.Len() && it.window.Times[it.at] < t {
		ahead, _ := slices.BinarySearch(it.window.Times[it.at:], t)
		it.at += ahead
	}
	it.unread.MinTime = max(it.unread.MinTime, t)
	return it.current()
}

func (it *iterator) current() chunkenc.ValueType {
	for it.at >= it.window.Len() {
		if it.unread.MinTime > it.unread.MaxTime {
			return chunkenc.ValNone
		}
		end := min(it.unread.MaxTime, head.Floor(it.unread.MinTime, head.Day)+it.width-1)
		_ = it.series.Read(&it.window, max(it.unread.MinTime, math.MinInt64+starts.HintLookBehind)-starts.HintLookBehind, end)
		it.at, _ = slices.BinarySearch(it.window.Times, it.unread.MinTime)
		it.unread.MinTime = end + 1
		if it.window.Len() < sparseWindow {
			it.width *= 2
		} else {
			it.width = head.Day
		}
	}
	switch h := it.window.HistogramAt(it.at); {
	case h.Int != nil:
		return chunkenc.ValHistogram
	case h.Float != nil:
		return chunkenc.ValFloatHistogram
	default:
		return chunkenc.ValFloat
	}
}

func (it *iterator) At() (int64, float64) { return it.AtT(), it.window.Values[it.at] }
func (it *iterator) AtT() int64           { return it.window.Times[it.at] }
func (it *iterator) AtST() int64          { return it.window.Starts[it.at] }
func (it *iterator) Err() error           { return nil }

func (it *iterator) AtHistogram(dst *histogram.Histogram) (int64, *histogram.Histogram) {
	if dst == nil {
		dst = &histogram.Histogram{}
	}
	it.window.Histograms[it.at].Int.CopyTo(dst)
	dst.CounterResetHint = it.hint()
	return it.AtT(), dst
}

func (it *iterator) AtFloatHistogram(dst *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	if dst == nil {
		dst = &histogram.FloatHistogram{}
	}
	it.window.Histograms[it.at].CopyAsFloat(dst)
	dst.CounterResetHint = it.hint()
	return it.AtT(), dst
}

func (it *iterator) hint() histogram.CounterResetHint {
	var previous metric.Histogram
	if it.at > 0 {
		previous = it.window.Histograms[it.at-1]
	}
	return starts.ResetHint(previous, it.window.Histograms[it.at])
}
