package codec

import (
	"encoding/binary"
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// A doubt's first byte has its reason in the low bits, and above them says which fields follow.
const (
	doubtReasonMask = 1<<5 - 1
	hasReach        = 1 << 5
	// The two highest bits give the form of a base.
	wholeBase  = 1 << 6
	floatBase  = 2 << 6
	nativeBase = 3 << 6
	baseMask   = 3 << 6
)

// minCodedDoubts is the size below which doubts are too varied for entropy coding to repay its time.
const minCodedDoubts = 512

// AppendDoubt appends the doubt of a sample, as changes from the sample's time and value.
func AppendDoubt(dst []byte, s *metric.Sample) []byte {
	d, header := s.Doubt, len(dst)
	dst = append(dst, byte(d.Reason))
	if d.Reach != 0 {
		dst[header] |= hasReach
		dst = binary.LittleEndian.AppendUint32(dst, math.Float32bits(d.Reach))
	}
	if !d.HasBase {
		return dst
	}
	dst = binary.AppendVarint(dst, s.Time-d.Since)
	switch {
	case !d.BaseHistogram.IsZero():
		dst[header] |= nativeBase
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(d.BaseHistogram.Sum()))
		return appendHistogram(dst, s.Histogram, d.BaseHistogram)
	case isWhole(d.Base):
		dst[header] |= wholeBase
		return binary.AppendVarint(dst, wholeOrZero(s.Value)-int64(d.Base))
	default:
		dst[header] |= floatBase
		return binary.LittleEndian.AppendUint64(dst, math.Float64bits(d.Base))
	}
}

// ReadDoubt reads the doubt of a sample that has its time and value.
func ReadDoubt(r *Reader, s *metric.Sample) *metric.Doubt {
	header := r.Byte()
	d := r.newDoubt()
	d.Reason = metric.Reason(header & doubtReasonMask)
	if header&hasReach != 0 {
		var word [4]byte
		copy(word[:], r.Take(len(word)))
		d.Reach = math.Float32frombits(binary.LittleEndian.Uint32(word[:]))
	}
	base := header & baseMask
	if base != 0 {
		d.HasBase, d.Since = true, s.Time-r.Varint()
	}
	switch {
	case !d.Reason.IsStored(), base != 0 && (base == nativeBase) == s.Histogram.IsZero():
		r.Fail()
	case base == wholeBase:
		d.Base = float64(wholeOrZero(s.Value) - r.Varint())
	case base == floatBase:
		d.Base = math.Float64frombits(r.Uint64())
	case base == nativeBase:
		d.BaseHistogram = readHistogram(r, s.Histogram, math.Float64frombits(r.Uint64()))
	}
	if r.Err() != nil {
		return nil
	}
	return d
}

// newDoubt allocates twice as many at a time as before, up to a limit.
func (r *Reader) newDoubt() *metric.Doubt {
	const most = 32
	if len(r.doubts) == cap(r.doubts) {
		r.doubts = make([]metric.Doubt, 0, min(2*cap(r.doubts)+1, most))
	}
	r.doubts = r.doubts[:len(r.doubts)+1]
	return &r.doubts[len(r.doubts)-1]
}

// appendDoubts appends the doubts of a run, each after the number of samples skipped since the last.
func (c *Coder) appendDoubts(dst []byte, run *metric.Run) []byte {
	c.doubts = c.doubts[:0]
	next := 0
	for i, d := range run.Doubts {
		if d != nil {
			s := run.At(i)
			c.doubts = AppendDoubt(binary.AppendUvarint(c.doubts, uint64(i-next)), &s)
			next = i + 1
		}
	}
	return c.appendSymbols(dst, c.doubts, minCodedDoubts)
}

// readDoubts gives the samples of dst from an index on their doubts.
func (c *Coder) readDoubts(r *Reader, dst *metric.Run, first int) {
	rows := NewReader(c.readSymbols(r))
	for i := first; rows.Len() > 0; i++ {
		skipped := rows.Uvarint()
		if skipped >= uint64(dst.Len()-i) {
			rows.Fail()
			break
		}
		i += int(skipped)
		s := dst.At(i)
		dst.SetDoubt(i, ReadDoubt(&rows, &s))
	}
	if rows.Err() != nil {
		r.Fail()
	}
}
