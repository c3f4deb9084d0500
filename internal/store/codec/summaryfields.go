package codec

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
)

// A summary ends its chunk. Each field has a guess, made from the head of the chunk's columns and from the
// fields before it. A mask names the fields whose guess is wrong, and only those follow. So the summary of
// a constant series has no bytes at all, and that of a counter has three fields. The likeliest have the low bits.
const (
	lastValueField = 1 << iota
	sumField
	minField
	maxField
	incrementField
	restartsField
	firstValueField
	traitsField
	countField
	lastTimeField
	lastFlagsField
	lastStartField
	coverField
	firstStartField
	firstFlagsField
	firstTimeField
	firstDoubtField
	lastDoubtField
)

// chunkHead is what a chunk shows without being decoded. Its flags, start and value are mostly those of
// the first sample, but serve only as guesses.
type chunkHead struct {
	Times
	flags, start int64
	value        float64
	exponent     int
}

// readHead reads past all columns of a chunk of floats.
func readHead(r *Reader, header byte, times Times) chunkHead {
	head := chunkHead{Times: times}
	if header&hasFlags != 0 {
		head.flags = skipInts(r)
	}
	if header&hasStarts != 0 {
		head.start = skipInts(r)
	}
	if header&hasClaims != 0 {
		skipInts(r)
	}
	head.value, head.exponent = skipFloats(r)
	if header&hasDoubts != 0 {
		skipSymbols(r)
	}
	return head
}

// ReadSummary returns the summary of a chunk, if it has one.
func ReadSummary(r *Reader, times Times) (s Summary, ok bool) {
	header := r.Byte()
	if header&hasSummary == 0 {
		return Summary{}, false
	}
	head := readHead(r, header, times)
	f := fieldCoder{reading: true, exponent: head.exponent}
	if r.Len() > 0 {
		f.mask = r.Uvarint()
	}
	f.source = *r
	f.summary(&s, &head)
	*r = f.source
	return s, r.Err() == nil
}

func appendSummary(dst []byte, s Summary, head *chunkHead) []byte {
	f := fieldCoder{exponent: head.exponent, fields: dst}
	f.summary(&s, head)
	if f.mask == 0 {
		return dst
	}
	var mask [binary.MaxVarintLen64]byte
	return slices.Insert(f.fields, len(dst), binary.AppendUvarint(mask[:0], f.mask)...)
}

// fieldCoder writes or reads the fields of a summary. One function serves both, so the guesses cannot differ.
type fieldCoder struct {
	reading  bool
	mask     uint64
	exponent int
	fields   []byte
	source   Reader
}

func (f *fieldCoder) summary(s *Summary, head *chunkHead) {
	first, last := &s.First, &s.Last
	s.Count = int(f.integer(countField, int64(s.Count), int64(head.Samples-1)))
	first.Time = f.integer(firstTimeField, first.Time, head.MinTime)
	last.Time = f.integer(lastTimeField, last.Time, head.MaxTime)
	first.Flags = metric.Flags(f.integer(firstFlagsField, int64(first.Flags), head.flags))
	last.Flags = metric.Flags(f.integer(lastFlagsField, int64(last.Flags), int64(first.Flags)))

	first.Start = f.integer(firstStartField, first.Start, head.start+startBase(first.Flags, head.MinTime))
	lastStart := first.Start
	if previous := startBase(last.Flags, last.Time-head.longestGap); previous != 0 {
		lastStart = previous
	}
	last.Start = f.integer(lastStartField, last.Start, lastStart)

	first.Value = f.float(firstValueField, first.Value, head.value)
	last.Value = f.float(lastValueField, last.Value, first.Value)
	s.Min = f.float(minField, s.Min, min(first.Value, last.Value))
	s.Max = f.float(maxField, s.Max, max(first.Value, last.Value))
	// The conversion keeps a later subtraction from being fused with the product on some processors.
	s.Sum = f.float(sumField, s.Sum, float64((s.Min+s.Max)*(float64(s.Count)/2)))

	increment, cover, traits := last.Value-first.Value, head.longestGap, outline.Traits(0)
	if first.Flags.Has(metric.Delta) {
		increment, cover, traits = s.Sum, 0, outline.HasDeltas
	}
	s.Increment = f.float(incrementField, s.Increment, increment)
	s.Restarts = int(f.integer(restartsField, int64(s.Restarts), 0))
	s.LongestCover = f.integer(coverField, s.LongestCover, cover)
	s.Traits = outline.Traits(f.integer(traitsField, int64(s.Traits), int64(traits)))
	f.doubt(firstDoubtField, first)
	f.doubt(lastDoubtField, last)
}

// isStored reports whether a field is among the bytes. A writer says whether it has to be.
func (f *fieldCoder) isStored(field uint64, isNeeded bool) bool {
	if isNeeded && !f.reading {
		f.mask |= field
	}
	return f.mask&field != 0
}

// integer returns the field's value. A reader's n is ignored.
func (f *fieldCoder) integer(field uint64, n, guess int64) int64 {
	switch {
	case !f.isStored(field, n != guess):
		return guess
	case f.reading:
		return guess + f.source.Varint()
	default:
		f.fields = binary.AppendVarint(f.fields, n-guess)
		return n
	}
}

func (f *fieldCoder) float(field uint64, v, guess float64) float64 {
	switch {
	case !f.isStored(field, !sameBits(v, guess)):
		return guess
	case f.reading:
		return readNear(&f.source, guess, f.exponent)
	default:
		f.fields = appendNear(f.fields, v, guess, f.exponent)
		return v
	}
}

func (f *fieldCoder) doubt(field uint64, s *metric.Sample) {
	switch {
	case !f.isStored(field, s.Doubt != nil):
	case f.reading:
		s.Doubt = ReadDoubt(&f.source, s)
	default:
		f.fields = AppendDoubt(f.fields, s)
	}
}

// appendNear appends a float as its distance from a guess. That is in the decimal digits of its chunk, with
// a bit that says whether a correction follows, plus 1. Or it is a 0 and the distance between the bits.
func appendNear(dst []byte, v, guess float64, exponent int) []byte {
	power := math.Pow10(exponent)
	if exponent == rawBits || !(math.Abs(v*power) < maxExactInt) {
		return binary.AppendVarint(append(dst, 0), int64(math.Float64bits(v)-math.Float64bits(guess)))
	}
	guessed, _ := split(guess, power, 0)
	digits, correction := split(v, power, 0)
	code := zigzag(digits-guessed) << 1
	if correction == 0 {
		return binary.AppendUvarint(dst, code+1)
	}
	return binary.AppendVarint(binary.AppendUvarint(dst, (code|1)+1), correction)
}

func readNear(r *Reader, guess float64, exponent int) float64 {
	code := r.Uvarint()
	if code == 0 {
		return correct(guess, r.Varint())
	}
	code--
	power := math.Pow10(exponent)
	guessed, _ := split(guess, power, 0)
	v := float64(guessed+unzigzag(code>>1)) / power
	if code&1 != 0 {
		return correct(v, r.Varint())
	}
	return v
}
