package exposition

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Limits on a page, far above real use.
const (
	// MaxLabels is the most labels on one series or exemplar.
	MaxLabels = 1024
	// MaxKeyBytes is the longest that a name with its labels, or a declaration, may be.
	MaxKeyBytes = 4 << 20
	// MaxParts is the most classic buckets or quantiles in one composite value.
	MaxParts = 1 << 16
	// MaxValues is the most values, and the most exemplars, on a page.
	MaxValues = 10_000_000

	quotedBytes = 200
)

// Options say which values a Scanner takes from a page.
type Options struct {
	// Now is the time of values that have none of their own.
	Now int64
	// IgnoreTimes gives Now to all values.
	IgnoreTimes bool
	// NativeHistograms takes a histogram's native form, where it has one, in place of the classic.
	NativeHistograms bool
	// KeepClassic takes the classic form as well.
	KeepClassic bool
	// TextNames gives Prometheus protobuf the series that its clients show in text: a gauge
	// histogram has _gcount and _gsum, and a count or sum that is left out is no series.
	TextNames bool
}

// Value is one number of a page. The Value of a native histogram holds only its times.
type Value struct {
	Value float64
	Time  int64
	// Start is 0 unless the entry itself gives one.
	Start int64
}

// Native is a native histogram of a page.
type Native struct {
	// Of is its place in the Scanner's Values.
	Of        int
	Histogram metric.Histogram
}

// Scanner reads the entries of a page. It allocates only for native histograms, once its buffers
// have grown, and can be used for one page after another.
type Scanner struct {
	// Key names the current entry. Like Shape, it is valid until the next call of Next,
	// but in text it is part of the page.
	Key []byte
	// Shape says which values the current entry added to Values.
	Shape Shape
	// Expected reports whether Key is the one that was passed to Next.
	Expected bool
	// Offset is where the current entry begins in the page.
	Offset int

	// Values, Natives and Exemplars hold what all entries so far gave, in order.
	Values    []Value
	Natives   []Native
	Exemplars []Exemplar

	page    []byte
	format  Format
	options Options
	at      int
	err     error

	point     scannedPoint
	family    protoFamily
	pageCopy  []byte
	keyBuffer []byte
	shapeCopy Shape
}

// Reset starts on a page, which the Scanner reads but never writes. Text must be UTF-8.
func (s *Scanner) Reset(page []byte, format Format, options Options) {
	s.Release()
	if format.IsText() && !bytes.HasSuffix(page, []byte("\n")) {
		// Every loop over text stops at a line feed.
		s.pageCopy = append(append(s.pageCopy[:0], page...), '\n')
		page = s.pageCopy
	}
	s.page, s.format, s.options = page, format, options
}

// Release lets go of the page and of all that was read from it.
func (s *Scanner) Release() {
	clear(s.Natives)
	clear(s.Exemplars)
	clear(s.point.exemplars[:cap(s.point.exemplars)])
	s.point.reset()
	*s = Scanner{
		Values: s.Values[:0], Natives: s.Natives[:0], Exemplars: s.Exemplars[:0],
		point: s.point, family: protoFamily{name: s.family.name[:0]},
		pageCopy: s.pageCopy, keyBuffer: s.keyBuffer, shapeCopy: s.shapeCopy,
	}
}

// Next moves to the next entry. It returns false at the end of the page and on an error, and must
// not be called again after that.
//
// A caller that can guess the entry's key passes it as expect, which saves lexing it. The guess is
// empty or a Key that came from a page of the same format.
func (s *Scanner) Next(expect []byte) bool {
	var found bool
	var err error
	switch s.format {
	case Protobuf:
		found, err = s.nextProtobuf(expect)
	case OpenMetricsProtobuf:
		found, err = s.nextOpenMetricsProtobuf(expect)
	default:
		found, err = s.nextLine(expect)
	}
	switch {
	case err != nil:
	case len(s.Key) > MaxKeyBytes:
		err = fmt.Errorf("an entry is longer than %d bytes", MaxKeyBytes)
	case len(s.Values) > MaxValues || len(s.Exemplars) > MaxValues:
		err = fmt.Errorf("the page has more than %d values", MaxValues)
	default:
		return found
	}
	s.err = s.ErrorAt(s.Offset, err)
	return false
}

// Drop takes back the values of the current entry, with their histograms and exemplars.
func (s *Scanner) Drop() {
	first := len(s.Values) - s.Shape.Len()
	s.Values = s.Values[:first]
	for n := len(s.Natives); n > 0 && s.Natives[n-1].Of >= first; n-- {
		s.Natives = slices.Delete(s.Natives, n-1, n)
	}
	for n := len(s.Exemplars); n > 0 && s.Exemplars[n-1].Of >= first; n-- {
		s.Exemplars = slices.Delete(s.Exemplars, n-1, n)
	}
}

// Progress is about the share of the page that has been read. It is never 0.
func (s *Scanner) Progress() float64 { return float64(s.at+1) / float64(len(s.page)+1) }

// Err is the error that stopped the Scanner, if any.
func (s *Scanner) Err() error { return s.err }

// ErrorAt adds to an error the place of the entry at an Offset: for text, its line.
func (s *Scanner) ErrorAt(offset int, err error) error {
	if !s.format.IsText() {
		return fmt.Errorf("%s, in the family at byte %d: %w", s.format, offset, err)
	}
	number := bytes.Count(s.page[:offset], []byte("\n")) + 1
	if offset == len(s.page) {
		return fmt.Errorf("line %d: %w", number, err)
	}
	line, _, _ := bytes.Cut(s.page[offset:], []byte("\n"))
	return fmt.Errorf("line %d: %w: %s", number, err, quote(line))
}

// quote shows a bounded piece of a page in an error.
func quote(text []byte) string {
	if len(text) > quotedBytes {
		return fmt.Sprintf("%q...", text[:quotedBytes])
	}
	return fmt.Sprintf("%q", text)
}

// stamp is the time and start that an entry gives to all its values.
type stamp struct {
	time, start int64
	timed       bool
}

// settle applies the options to an entry's own time.
func (s *Scanner) settle(at stamp) stamp {
	if !at.timed || s.options.IgnoreTimes {
		at.time, at.timed = s.options.Now, false
	}
	return at
}

// addSingle ends an entry that has one float.
func (s *Scanner) addSingle(value float64, at stamp) {
	at = s.settle(at)
	s.Shape = nil
	if at.timed {
		s.Shape = timedSingle
	}
	s.Values = append(s.Values, Value{Value: value, Time: at.time, Start: at.start})
}
