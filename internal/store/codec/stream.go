package codec

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// A token's first byte has one of these in its low three bits.
const (
	valueSame = iota
	valueWhole
	valueBits
	valueHistogram
	valueStale
	valueNaN
	valueOtherNaN
	valueInvalid
	valueMask = 7
)

// Its other bits say which fields differ from what the stream expects.
const (
	stepChanged = 8 << iota
	startChanged
	startFollows
	claimChanged
	flagsChanged
)

// doubtFollows is added to the flags, as a token gives them, while each token ends with a doubt.
const doubtFollows = metric.Flags(1) << metric.FlagBits

// Stream writes or reads samples as tokens, each the change from the sample before. A sample without
// a value moves only the time, so the other fields are always those of the last one with a value.
// The zero Stream is the state before the first token.
type Stream struct {
	Time, Step   int64
	Start, Claim int64
	Value        float64
	Flags        metric.Flags
	// Doubted says that the sample had a doubt. The fast paths cannot follow such a one.
	Doubted bool
}

// Append appends the token of a sample. prev is the last histogram in the stream, or zero.
func (st *Stream) Append(dst []byte, s *metric.Sample, prev metric.Histogram) []byte {
	if !s.HasValue() {
		detached := Stream{Time: st.Time, Step: st.Step}
		dst = detached.append(dst, s, prev)
		st.Time, st.Step = detached.Time, detached.Step
		return dst
	}
	return st.append(dst, s, prev)
}

func (st *Stream) append(dst []byte, s *metric.Sample, prev metric.Histogram) []byte {
	at := len(dst)
	dst = append(dst, 0)
	var header byte
	step := s.Time - st.Time
	if step != st.Step {
		header, dst = header|stepChanged, binary.AppendVarint(dst, step-st.Step)
	}
	doubted := s.Doubt != nil
	if s.Flags != st.Flags || doubted != st.Doubted {
		flags := s.Flags
		if doubted {
			flags |= doubtFollows
		}
		header, dst = header|flagsChanged, binary.AppendUvarint(dst, uint64(flags))
	}
	switch s.Start {
	case st.Start:
	case st.Time:
		header |= startFollows
	case 0:
		header |= startFollows | startChanged
	default:
		header, dst = header|startChanged, binary.AppendVarint(dst, s.Start-st.startBase(s.Time))
	}
	if change := s.Claim - st.expectedClaim(s); change != 0 {
		header, dst = header|claimChanged, binary.AppendVarint(dst, change)
	}

	valueBitsNow := math.Float64bits(s.Value)
	switch {
	case !s.Histogram.IsZero():
		header |= valueHistogram
		dst = binary.LittleEndian.AppendUint64(dst, math.Float64bits(s.Histogram.Sum()))
		dst = appendHistogramAs(dst, prev, s.Histogram, packedCounts)
	case sameBits(s.Value, st.Value):
	case s.HasValue():
		header, dst = appendFloat(dst, header, st.Value, s.Value)
	case valueBitsNow == value.StaleNaN:
		header |= valueStale
	case valueBitsNow == value.NormalNaN:
		header |= valueNaN
	default:
		header, dst = header|valueOtherNaN, binary.LittleEndian.AppendUint64(dst, valueBitsNow)
	}
	if doubted {
		dst = AppendDoubt(dst, s)
	}
	dst[at], st.Doubted = header, doubted
	st.Time, st.Step, st.Start, st.Claim, st.Value, st.Flags = s.Time, step, s.Start, s.Claim, s.Value, s.Flags
	return dst
}

// AppendStarted is the fast path of Append, for a float that is no NaN and no delta. It has the flags of the
// previous sample, and its start and claim may have moved alike.
func (st *Stream) AppendStarted(dst []byte, start, time int64, v float64) []byte {
	at := len(dst)
	dst = append(dst, 0)
	var header byte
	if step := time - st.Time; step != st.Step {
		header, dst, st.Step = stepChanged, binary.AppendVarint(dst, step-st.Step), step
	}
	if start != st.Start {
		header, dst = header|startChanged, binary.AppendVarint(dst, start-st.startBase(time))
		st.Start, st.Claim = start, st.Claim+start-st.Start
	}
	if !sameBits(v, st.Value) {
		header, dst = appendFloat(dst, header, st.Value, v)
	}
	dst[at], st.Time, st.Value = header, time, v
	return dst
}

func appendFloat(dst []byte, header byte, previous, v float64) (byte, []byte) {
	if isWhole(v) {
		return header | valueWhole, binary.AppendVarint(dst, int64(v)-wholeOrZero(previous))
	}
	return header | valueBits, appendChangedBytes(dst, math.Float64bits(v)^math.Float64bits(previous))
}

func readFloat(r *Reader, header byte, previous float64) float64 {
	if header&valueMask == valueWhole {
		return float64(wholeOrZero(previous) + r.Varint())
	}
	return math.Float64frombits(math.Float64bits(previous) ^ readChangedBytes(r))
}

// Next reads a token into s. prev is as for Append.
func (st *Stream) Next(r *Reader, s *metric.Sample, prev metric.Histogram) {
	header := r.Byte()
	if header&stepChanged != 0 {
		st.Step += r.Varint()
	}
	base, hasValue := st, header&valueMask < valueStale
	if !hasValue {
		base = &Stream{Time: st.Time}
	}
	*s = metric.Sample{}
	s.Start, s.Time, s.Value, s.Flags = base.Start, st.Time+st.Step, base.Value, base.Flags
	doubted := base.Doubted
	if header&flagsChanged != 0 {
		flags := metric.Flags(r.Uvarint())
		s.Flags, doubted = flags&^doubtFollows, flags.Has(doubtFollows)
	}
	switch header & (startChanged | startFollows) {
	case startChanged:
		s.Start = base.startBase(s.Time) + r.Varint()
	case startFollows:
		s.Start = st.Time
	case startChanged | startFollows:
		s.Start = 0
	}
	s.Claim = base.expectedClaim(s)
	if header&claimChanged != 0 {
		s.Claim += r.Varint()
	}

	switch header & valueMask {
	case valueWhole, valueBits:
		s.Value = readFloat(r, header, st.Value)
	case valueHistogram:
		s.Value, s.Histogram = 0, readHistogram(r, prev, math.Float64frombits(r.Uint64()))
	case valueStale:
		s.Value = metric.StaleMarker()
	case valueNaN:
		s.Value = math.Float64frombits(value.NormalNaN)
	case valueOtherNaN:
		s.Value = math.Float64frombits(r.Uint64())
	case valueInvalid:
		r.Fail()
	}
	if doubted {
		s.Doubt = ReadDoubt(r, s)
	}
	st.Time = s.Time
	if hasValue {
		st.Start, st.Claim, st.Value, st.Flags, st.Doubted = s.Start, s.Claim, s.Value, s.Flags, doubted
	}
}

// startBase is what a new start is stored relative to.
func (st *Stream) startBase(time int64) int64 {
	if st.Start == 0 {
		return time
	}
	return st.Start
}

// expectedClaim is as far from its base as the previous claim was.
func (st *Stream) expectedClaim(s *metric.Sample) int64 {
	return claimBase(s.Flags, s.Start) + st.Claim - claimBase(st.Flags, st.Start)
}

func isWhole(v float64) bool {
	return math.Abs(v) < maxExactInt && sameBits(float64(int64(v)), v)
}

func wholeOrZero(v float64) int64 {
	if math.Abs(v) < maxExactInt {
		return int64(v)
	}
	return 0
}

// appendChangedBytes appends a word that is not 0, without the zero bytes at either end.
func appendChangedBytes(dst []byte, word uint64) []byte {
	skipped := bits.TrailingZeros64(word) / 8
	size := 8 - bits.LeadingZeros64(word)/8 - skipped
	dst = binary.LittleEndian.AppendUint64(append(dst, byte(skipped<<4|size)), word>>(8*skipped))
	return dst[:len(dst)-8+size]
}

func readChangedBytes(r *Reader) uint64 {
	header := r.Byte()
	if size := header & 15; size <= 8 && len(r.rest) >= 8 {
		word := binary.LittleEndian.Uint64(r.rest)
		r.rest = r.rest[size:]
		return changedBytes(header, word)
	}
	var word [8]byte
	copy(word[:], r.Take(int(header&15)))
	return changedBytes(header, binary.LittleEndian.Uint64(word[:]))
}

// changedBytes undoes appendChangedBytes, given its first byte and the eight that follow.
func changedBytes(header byte, following uint64) uint64 {
	return following & (1<<(8*uint(header&15)) - 1) << (8 * uint(header>>4))
}
