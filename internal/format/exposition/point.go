package exposition

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// ofWhole, as an exemplar's Of within a point, stands for the native histogram.
const ofWhole = -1

// scannedPoint is the histogram or summary that the Scanner is reading, whichever format it is written in.
type scannedPoint struct {
	stamp
	// flags are those of a Shape that the format decides: count, sum, quantiles and gauge names.
	flags byte
	// The buckets or quantiles are in the page's order.
	histograms.Classic[float64]
	native metric.Histogram
	// exemplars have the index of their bucket as Of, or ofWhole.
	exemplars []Exemplar
}

var errTooManyParts = fmt.Errorf("more than %d buckets or quantiles", MaxParts)

func (p *scannedPoint) reset() {
	*p = scannedPoint{Classic: histograms.Classic[float64]{Buckets: p.Buckets[:0]}, exemplars: p.exemplars[:0]}
}

// addPoint ends an entry with the values of s.point.
func (s *Scanner) addPoint() {
	p := &s.point
	p.stamp = s.settle(p.stamp)
	s.shapeCopy = append(s.shapeCopy[:0], shapeComposite|p.flags&shapeGaugeNames)
	if p.timed {
		s.shapeCopy[0] |= shapeTimed
	}
	if !p.native.IsZero() {
		s.addNative()
	}
	if p.native.IsZero() || s.options.KeepClassic && len(p.Buckets) > 0 {
		s.addClassic()
	}
	s.Shape = s.shapeCopy
}

func (s *Scanner) addValue(value float64) {
	s.Values = append(s.Values, Value{Value: value, Time: s.point.time, Start: s.point.start})
}

func (s *Scanner) addNative() {
	p, of := &s.point, len(s.Values)
	s.shapeCopy[0] |= shapeNative
	s.Natives = append(s.Natives, Native{Of: of, Histogram: p.native})
	s.addValue(0)
	// The buckets' exemplars serve only if the histogram has none of its own.
	for _, own := range [...]bool{true, false} {
		before := len(s.Exemplars)
		for _, e := range p.exemplars {
			if own == (e.Of == ofWhole) {
				e.Of = of
				s.Exemplars = append(s.Exemplars, e)
			}
		}
		if len(s.Exemplars) > before {
			return
		}
	}
}

func (s *Scanner) addClassic() {
	p := &s.point
	s.shapeCopy[0] |= p.flags
	if p.flags&shapeCount != 0 {
		s.addValue(p.Count)
	}
	if p.flags&shapeSum != 0 {
		s.addValue(p.Sum)
	}
	if p.flags&shapeQuantiles == 0 {
		p.endAtInfinity()
	}
	for _, e := range p.exemplars {
		if e.Of != ofWhole && e.Of < len(p.Buckets) {
			e.Of += len(s.Values)
			s.Exemplars = append(s.Exemplars, e)
		}
	}
	for _, bucket := range p.Buckets {
		s.shapeCopy = binary.LittleEndian.AppendUint64(s.shapeCopy, math.Float64bits(bucket.Bound))
		s.addValue(bucket.Series)
	}
}

// endAtInfinity makes +Inf the last bucket. Protobuf may leave that one out.
func (p *scannedPoint) endAtInfinity() {
	for i, bucket := range p.Buckets {
		if math.IsInf(bucket.Bound, 1) {
			p.Buckets = p.Buckets[:i+1]
			return
		}
	}
	p.Buckets.Append(math.Inf(1), p.Count)
}
