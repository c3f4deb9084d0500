package head

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// lastHistogram is the value of a series' last sample. One with whole counts is packed, in about a fifth of
// the memory, and the next one is written over it. So the head keeps nothing of a histogram that it is given,
// unless that has float counts.
type lastHistogram struct {
	packed []byte
	float  *histogram.FloatHistogram
}

// set returns how much memory it had to add.
func (l *lastHistogram) set(h metric.Histogram) (added int) {
	if h.Float != nil {
		*l = lastHistogram{float: h.Float}
		return 0
	}
	// Packing needs spare room at the end, which no series should keep.
	var buffer [512]byte
	packed := codec.PackHistogram(buffer[:0], h.Int)
	if len(packed) > cap(l.packed) || len(packed) < cap(l.packed)/4 {
		// Counts take more bits as they grow.
		added = len(packed) + len(packed)/8
		l.packed = make([]byte, 0, added)
	}
	l.packed, l.float = append(l.packed[:0], packed...), nil
	return added
}

// get unpacks the histogram into the memory of scratch or, if that is nil, into new memory.
func (l *lastHistogram) get(scratch *histogram.Histogram) metric.Histogram {
	if l.float != nil {
		return metric.Histogram{Float: l.float}
	}
	if scratch == nil {
		scratch = new(histogram.Histogram)
	}
	codec.UnpackHistogram(l.packed, scratch)
	return metric.Histogram{Int: scratch}
}

// BorrowPrevious is Head.Previous for a series that the transaction owns, and allocates nothing. The sample's
// histogram is valid until the transaction's next call.
func (tx *Tx) BorrowPrevious(slot uint32, s *Series, dst *metric.Sample) *metric.Sample {
	return tx.head.previous(slot, s, dst, &tx.unpacked)
}
