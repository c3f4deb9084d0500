package head

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// The head keeps each sample as a token: its change from the sample before. Tokens never reach the disk.
// Most samples are floats one step after the last, with the same start and flags, and take a short token.
// Its first byte is in one of these ranges:
const (
	// The value changed by a whole number, which is the byte less smallChangeZero.
	smallChange, smallChangeZero = 0x00, 0x10
	// Some bytes of the value changed. Of the byte less bytesChange, the low three bits count those that
	// follow, less one, and the next three the unchanged bytes below them.
	bytesChange = 0x70
	// The value changed by a whole number of 13 bits, less mediumChangeZero: the byte less mediumChange, and the next.
	mediumChange, mediumChangeZero = 0xb0, 1 << 12
	// The value changed by a whole number of two to six bytes, less half their range. The byte counts them
	// from largeChange.
	largeChange = 0xd0
	// The value stayed the same for as many samples as the next byte says.
	repeats = 0xd5
	// The sample is a token of codec.Stream, which can hold any.
	fullToken = 0xd6
	// The step changed, and another token follows. The change is a varint, or the byte less smallStepZero, or
	// like mediumChange.
	largeStep                  = 0xd7
	smallStep, smallStepZero   = 0xd8, 0xe8
	mediumStep, mediumStepZero = 0xf8, 4 << 8
)

// valueCode says how a token of several bytes changes the value, so that reading it takes no branch.
// Their sizes vary from sample to sample, and the processor would often guess them wrong.
type valueCode struct {
	// wholeMask and bitsMask pick from the bytes that follow: a number to add to bias, or the changed bytes.
	wholeMask, bitsMask uint64
	bias                int64
	size, shift         uint8
}

var valueCodes = func() (codes [repeats]valueCode) {
	mask := func(bytes uint8) uint64 { return math.MaxUint64 >> (64 - 8*bytes) }
	for code := uint8(bytesChange); code < repeats; code++ {
		c := &codes[code]
		switch {
		case code < mediumChange:
			c.size, c.shift = (code-bytesChange)&7+1, (code-bytesChange)&^7
			c.bitsMask = mask(c.size)
		case code < largeChange:
			c.size, c.wholeMask, c.bias = 1, mask(1), int64(code-mediumChange)<<8-mediumChangeZero
		default:
			c.size = code - largeChange + 2
			c.wholeMask, c.bias = mask(c.size), -1<<(8*c.size-1)
		}
	}
	return codes
}()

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
	case change >= smallStep-smallStepZero && change < mediumStep-smallStepZero:
		dst = append(dst, byte(smallStepZero+change))
	case change >= -mediumStepZero && change < mediumStepZero:
		dst = append(dst, mediumStep+byte((change+mediumStepZero)>>8), byte(change))
	default:
		dst = binary.AppendVarint(append(dst, largeStep), change)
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
		case change >= smallChange-smallChangeZero && change < bytesChange-smallChangeZero:
			return append(dst, byte(smallChangeZero+change))
		case change >= -mediumChangeZero && change < mediumChangeZero:
			return append(dst, mediumChange+byte((change+mediumChangeZero)>>8), byte(change))
		default:
			size := bits.Len64(uint64(max(change, ^change)))/8 + 1
			return appendBytes(append(dst, largeChange+byte(size-2)), uint64(change+1<<(8*size-1)), size)
		}
	}
	skipped := bits.TrailingZeros64(changed) / 8
	size := 8 - bits.LeadingZeros64(changed)/8 - skipped
	return appendBytes(append(dst, bytesChange+byte(skipped<<3|(size-1))), changed>>(8*skipped), size)
}

// appendBytes appends the lowest bytes of a word.
func appendBytes(dst []byte, word uint64, size int) []byte {
	return binary.LittleEndian.AppendUint64(dst, word)[:len(dst)+size]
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

// readAll adds the samples of a chunk's tokens to dst.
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

// readShort reads up to the next full token, and returns the tokens from there. They must be of one chunk.
func (l *lastSample) readShort(tokens []byte, dst *metric.Run) []byte {
	first := dst.Len()
	dst.Times, dst.Values = slices.Grow(dst.Times, chunkRoom), slices.Grow(dst.Values, chunkRoom)
	samples, size := l.decodeShort(tokens, (*[chunkRoom]int64)(dst.Times[first:first+chunkRoom]), (*[chunkRoom]float64)(dst.Values[first:first+chunkRoom]))

	// Growing the run takes in the times and values that lie beyond its end.
	dst.Grow(int(samples))
	codec.Fill(dst.Starts[first:], l.start)
	codec.Fill(dst.Claims[first:], l.claim)
	codec.Fill(dst.Flags[first:], l.flags)
	return tokens[size:]
}

// chunkRoom holds the samples of a chunk, and lets a byte index them without a check.
const chunkRoom = 256

// decodeShort returns how many samples it wrote, and how many bytes it read.
func (l *lastSample) decodeShort(tokens []byte, times *[chunkRoom]int64, values *[chunkRoom]float64) (n uint8, at int) {
	time, step, v := l.time, int64(l.step), l.value
	_, _ = times[0], values[0] // This takes the checks for nil out of the loop.
	for at < len(tokens) {
		code := tokens[at]
		// With jitter nearly every sample begins like this, and saves a turn of the loop.
		if code-smallStep < mediumStep-smallStep {
			step += int64(code) - smallStepZero
			at++
			code = tokens[at]
		}
		switch {
		case code < bytesChange:
			// Adding zero would lose the sign of -0, and subtracting it does not.
			v -= float64(smallChangeZero - int(code))
			at++
		case code < repeats:
			c, following := &valueCodes[code], wordAt(tokens, at+1)
			at += 1 + int(c.size)
			v -= float64(-c.bias - int64(following&c.wholeMask))
			v = math.Float64frombits(math.Float64bits(v) ^ following&c.bitsMask<<(c.shift%64))
		case code >= mediumStep:
			step += int64(code-mediumStep)<<8 + int64(tokens[at+1]) - mediumStepZero
			at += 2
			continue
		case code == largeStep:
			change, size := binary.Varint(tokens[at+1:])
			step += change
			at += 1 + size
			continue
		case code == repeats:
			for range tokens[at+1] - 1 {
				time += step
				times[n], values[n] = time, v
				n++
			}
			at += 2
		default:
			l.time, l.step, l.value = time, int32(step), v
			return n, at
		}
		time += step
		step = int64(int32(step))
		times[n], values[n] = time, v
		n++
	}
	l.time, l.step, l.value = time, int32(step), v
	return n, at
}

// wordAt reads eight bytes, the lowest first. Those beyond the end are zeros.
func wordAt(data []byte, at int) (word uint64) {
	if at+8 <= len(data) {
		return binary.LittleEndian.Uint64(data[at : at+8 : len(data)])
	}
	for i := len(data) - 1; i >= at; i-- {
		word = word<<8 | uint64(data[i])
	}
	return word
}
