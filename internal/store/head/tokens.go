package head

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// The head keeps each sample as a token: its change from the sample before. Tokens never reach the disk.
// Most samples are floats one step after the last, with the same start and flags, and take a short token.
// Its first byte is in one of these ranges:
const (
	// The value changed by a whole number, which is the byte less smallChangeZero.
	smallChange, smallChangeZero = 0x00, 0x10
	// The step changed by the byte less stepChangeZero or, if that is 0, by a varint. Another token follows.
	stepChange, stepChangeZero = 0x70, 0x78
	// Some bytes of the value changed. The low three bits count those that follow, less one, and the next
	// three the unchanged bytes below them.
	bytesChange = 0x80
	// The value changed by a whole number of 13 bits: the low five and the next byte, less mediumChangeZero.
	mediumChange, mediumChangeZero = 0xc0, 1 << 12
	// The value changed by a varint.
	largeChange = 0xe0
	// The value stayed the same for as many samples as the next byte says.
	repeats = 0xe1
	// The sample is a token of codec.Stream, which can hold any.
	fullToken = 0xe2
)

// doubted is added to the flags of a lastSample that had a doubt. No short token can follow that.
const doubted = metric.Flags(1) << metric.FlagBits

// lastSample is what the next token is a change from. The time is the newest sample's, and all else is of
// the last sample with a value.
type lastSample struct {
	time, start, claim int64
	value              float64
	// step is the time between the last two samples. Writer and reader cut a longer one alike.
	step  int32
	flags metric.Flags
}

// toSample, toStream and fromStream set each field alone. Copying a struct that was just built stalls the processor.
func (l *lastSample) toSample(s *metric.Sample) {
	s.Start, s.Time, s.Value, s.Claim = l.start, l.time, l.value, l.claim
	s.Flags, s.Histogram, s.Doubt = l.flags&^doubted, metric.Histogram{}, nil
}

func (l *lastSample) toStream(st *codec.Stream) {
	st.Time, st.Step = l.time, int64(l.step)
	st.Start, st.Claim, st.Value = l.start, l.claim, l.value
	st.Flags, st.Doubted = l.flags&^doubted, l.flags.Has(doubted)
}

func (l *lastSample) fromStream(st *codec.Stream) {
	l.time, l.step = st.Time, int32(st.Step)
	l.start, l.claim, l.value = st.Start, st.Claim, st.Value
	l.flags = st.Flags
	if st.Doubted {
		l.flags |= doubted
	}
}

// fitsShort reports whether a sample changes no more than the time and a float's value.
func (l *lastSample) fitsShort(s *metric.Sample) bool {
	return s.Start == l.start && s.Claim == l.claim && s.Flags == l.flags && s.HasValue() && s.Histogram.IsZero() && s.Doubt == nil
}

// append appends the token of any sample. previous is the last sample's histogram, or zero.
func (l *lastSample) append(dst []byte, s *metric.Sample, previous metric.Histogram) []byte {
	if l.fitsShort(s) {
		return l.appendShort(dst, s.Time, s.Value)
	}
	return l.appendFull(dst, s, previous)
}

func (l *lastSample) appendFull(dst []byte, s *metric.Sample, previous metric.Histogram) []byte {
	var stream codec.Stream
	l.toStream(&stream)
	dst = stream.Append(append(dst, fullToken), s, previous)
	l.fromStream(&stream)
	return dst
}

func (l *lastSample) appendShort(dst []byte, time int64, v float64) []byte {
	step := time - l.time
	switch change := step - int64(l.step); {
	case change == 0:
	case change >= stepChange-stepChangeZero && change < bytesChange-stepChangeZero:
		dst = append(dst, byte(stepChangeZero+change))
	default:
		dst = binary.AppendVarint(append(dst, stepChangeZero), change)
	}
	dst = appendValueChange(dst, l.value, v)
	l.time, l.step, l.value = time, int32(step), v
	return dst
}

func appendValueChange(dst []byte, previous, v float64) []byte {
	changed := math.Float64bits(previous) ^ math.Float64bits(v)
	if changed == 0 {
		return append(dst, smallChangeZero)
	}
	// Counters stay far below this, and above it the changed bytes may well be shorter.
	const maxChange = 1 << 40
	if difference := v - previous; math.Abs(difference) < maxChange {
		change := int64(difference)
		switch {
		case change == 0 || math.Float64bits(previous+float64(change)) != math.Float64bits(v):
		case change >= smallChange-smallChangeZero && change < stepChange-smallChangeZero:
			return append(dst, byte(smallChangeZero+change))
		case change >= -mediumChangeZero && change < mediumChangeZero:
			return append(dst, mediumChange|byte((change+mediumChangeZero)>>8), byte(change))
		default:
			return binary.AppendVarint(append(dst, largeChange), change)
		}
	}
	skipped := bits.TrailingZeros64(changed) / 8
	size := 8 - bits.LeadingZeros64(changed)/8 - skipped
	dst = binary.LittleEndian.AppendUint64(append(dst, bytesChange|byte(skipped<<3|(size-1))), changed>>(8*skipped))
	return dst[:len(dst)-8+size]
}

// appendRepeats appends n samples that each have the last one's value and step.
func appendRepeats(dst []byte, n uint8) []byte {
	switch n {
	case 0:
		return dst
	case 1:
		return append(dst, smallChangeZero)
	default:
		return append(dst, repeats, n)
	}
}

// readAll adds the samples of some tokens to dst.
func (l *lastSample) readAll(tokens []byte, dst *metric.Run) {
	var s metric.Sample
	var previous metric.Histogram
	r := codec.Reader{Arena: dst.Arena}
	for len(tokens) > 0 {
		if tokens[0] != fullToken {
			tokens = l.readShort(tokens, dst)
			previous = metric.Histogram{}
			continue
		}
		tokens = l.readFull(&r, tokens, &s, previous)
		dst.Append(&s)
		if s.HasValue() {
			previous = s.Histogram
		}
	}
}

// readFull reads a full token into s by means of r, and returns the tokens after it.
func (l *lastSample) readFull(r *codec.Reader, tokens []byte, s *metric.Sample, previous metric.Histogram) []byte {
	r.MoveTo(tokens[1:])
	var stream codec.Stream
	l.toStream(&stream)
	stream.Next(r, s, previous)
	l.fromStream(&stream)
	return tokens[len(tokens)-r.Len():]
}

// readShort reads up to the next full token, and returns the tokens from there.
func (l *lastSample) readShort(tokens []byte, dst *metric.Run) []byte {
	first := dst.Len()
	times, values := dst.Times, dst.Values
	time, step, v := l.time, int64(l.step), l.value
	for len(tokens) > 0 && tokens[0] != fullToken {
		code := tokens[0]
		tokens = tokens[1:]
		switch {
		case code < stepChange:
			// Adding zero would lose the sign of -0.
			if code != smallChangeZero {
				v += float64(int(code) - smallChangeZero)
			}
		case code == stepChangeZero:
			change, size := binary.Varint(tokens)
			step, tokens = step+change, tokens[size:]
			continue
		case code < bytesChange:
			step += int64(code) - stepChangeZero
			continue
		case code < mediumChange:
			size := code&7 + 1
			v = math.Float64frombits(math.Float64bits(v) ^ readBytes(tokens, size)<<(8*(code>>3&7)))
			tokens = tokens[size:]
		case code < largeChange:
			v += float64(int(code-mediumChange)<<8 + int(tokens[0]) - mediumChangeZero)
			tokens = tokens[1:]
		case code == largeChange:
			change, size := binary.Varint(tokens)
			v, tokens = v+float64(change), tokens[size:]
		default:
			for range tokens[0] - 1 {
				time += step
				times, values = append(times, time), append(values, v)
			}
			tokens = tokens[1:]
		}
		time += step
		step = int64(int32(step))
		times, values = append(times, time), append(values, v)
	}
	l.time, l.step, l.value = time, int32(step), v

	// Growing the run again takes in the times and values that now lie beyond its end.
	dst.Times, dst.Values = times[:first], values[:first]
	dst.Grow(len(times) - first)
	fill(dst.Starts[first:], l.start)
	fill(dst.Claims[first:], l.claim)
	fill(dst.Flags[first:], l.flags)
	return tokens
}

// readBytes reads a little-endian number of up to eight bytes.
func readBytes(data []byte, size uint8) uint64 {
	if len(data) < 8 {
		var padded [8]byte
		copy(padded[:], data)
		data = padded[:]
	}
	return binary.LittleEndian.Uint64(data) & (math.MaxUint64 >> (64 - 8*size))
}

func fill[T any](column []T, v T) {
	for i := range column {
		column[i] = v
	}
}
