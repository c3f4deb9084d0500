package statsd

import (
	"bytes"
	"math"
	"strconv"
	"unicode/utf8"
)

// kind is a line's type.
type kind uint8

const (
	counter kind = iota
	gauge
	set
	// timer is a distribution of milliseconds, which is stored in seconds.
	timer
	distribution
)

func (k kind) isHistogram() bool { return k == timer || k == distribution }

// fault is why a line is not taken.
type fault struct{ reason, explanation string }

func (f *fault) Error() string { return f.explanation }

var (
	errSyntax    = &fault{"malformed", "the line is not of the form name:value|type"}
	errEncoding  = &fault{"malformed", "the line is not valid UTF-8"}
	errType      = &fault{"malformed", "the type is not c, g, ms, h, d or s"}
	errValue     = &fault{"malformed", "a value is not a finite number"}
	errRate      = &fault{"malformed", "the sample rate is not a number from 1e-9 to 1"}
	errTimestamp = &fault{"malformed", "the timestamp is not a Unix time in whole seconds"}
	errTooLong   = &fault{"too_long", "the line is longer than 64 KiB"}
	errTooMany   = &fault{"too_long", "the line has too many readings for so long a name"}
	errOtherType = &fault{"type_conflict", "the series is in use with another type"}
	errFull      = &fault{"memory_limit", "the memory for StatsD series is used up"}
)

const (
	minSampleRate = 1e-9
	// maxTimestamp is the year 9999.
	maxTimestamp = 253402300799
)

// reading is one "values|type|fields" of a line. Its bytes point into the line.
type reading struct {
	name, tags, container []byte
	kind                  kind
	// weight is the number of events that each value stands for.
	weight float64
	// time is the sender's own, in milliseconds, or 0.
	time int64
	// absolute says that a gauge's sign is part of its value, as it always is in DogStatsD.
	absolute bool
	// member is the value of a set. All other kinds have values.
	member []byte
	values []number
}

type number struct {
	value float64
	// signed values adjust a gauge instead of setting it, unless their reading is absolute.
	signed bool
}

// isNotice reports whether the line is a DogStatsD event or service check, which are no metrics.
func isNotice(line []byte) bool {
	return bytes.HasPrefix(line, []byte("_e{")) || bytes.HasPrefix(line, []byte("_sc|"))
}

func cut(b []byte, separator byte) (before, after []byte, found bool) {
	if i := bytes.IndexByte(b, separator); i >= 0 {
		return b[:i], b[i+1:], true
	}
	return b, nil, false
}

// parseName reads the name of a line, and returns the rest for parseNext.
func (r *reading) parseName(line []byte) (rest []byte, err error) {
	if !utf8.Valid(line) {
		return nil, errEncoding
	}
	r.name, rest, _ = cut(line, ':')
	if len(r.name) == 0 || len(rest) == 0 || bytes.IndexByte(r.name, '|') >= 0 {
		return nil, errSyntax
	}
	return rest, nil
}

// parseNext reads one reading. The original StatsD lets another follow, after a colon in the type or
// the sample rate; that is returned as rest.
func (r *reading) parseNext(text []byte) (rest []byte, err error) {
	*r = reading{name: r.name, weight: 1, values: r.values[:0]}
	values, fields, found := cut(text, '|')
	if !found || len(values) == 0 {
		return nil, errSyntax
	}
	for first := true; first || len(fields) > 0; first = false {
		field, after, _ := cut(fields, '|')
		if first || bytes.HasPrefix(field, []byte("@")) {
			if i := bytes.IndexByte(field, ':'); i >= 0 {
				field, after, rest = field[:i], nil, fields[i+1:]
			}
		}
		if first {
			err = r.parseType(field)
		} else {
			err = r.parseField(field)
		}
		if err != nil {
			return nil, err
		}
		fields = after
	}
	return rest, r.parseValues(values)
}

func (r *reading) parseType(field []byte) error {
	switch string(field) {
	case "c":
		r.kind = counter
	case "g":
		r.kind = gauge
	case "s":
		r.kind = set
	case "ms":
		r.kind = timer
	case "h", "d":
		r.kind = distribution
	default:
		return errType
	}
	return nil
}

// parseField reads an optional field. DogStatsD keeps adding more, so unknown ones are passed over.
// Tags are no sign of DogStatsD: other servers take them too, and their clients send adjustments.
func (r *reading) parseField(field []byte) error {
	switch {
	case len(field) == 0:
	case field[0] == '#':
		r.tags = field[1:]
	case field[0] == '@':
		rate, err := strconv.ParseFloat(string(field[1:]), 64)
		if err != nil || !(rate >= minSampleRate && rate <= 1) {
			return errRate
		}
		r.weight = 1 / rate
	case field[0] == 'T':
		seconds, err := strconv.ParseInt(string(field[1:]), 10, 64)
		if err != nil || seconds <= 0 || seconds > maxTimestamp {
			return errTimestamp
		}
		r.time = seconds * 1000
	case bytes.HasPrefix(field, []byte("c:")):
		r.container, r.absolute = field[2:], true
	case bytes.HasPrefix(field, []byte("e:")), bytes.HasPrefix(field, []byte("card:")):
		r.absolute = true
	}
	return nil
}

func (r *reading) parseValues(text []byte) error {
	if r.kind == set {
		r.member = text
		return nil
	}
	for more := true; more; {
		var one []byte
		one, text, more = cut(text, ':')
		value, err := strconv.ParseFloat(string(one), 64)
		if weighed := value * r.weight; err != nil || math.IsNaN(weighed) || math.IsInf(weighed, 0) {
			return errValue
		}
		if r.kind == timer {
			value /= 1000
		}
		r.values = append(r.values, number{value: value, signed: one[0] == '+' || one[0] == '-'})
	}
	return nil
}
