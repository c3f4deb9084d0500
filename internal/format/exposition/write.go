package exposition

import (
	"math"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
)

// The Append functions write the pieces of OpenMetrics 2.0. A line of a sample is a series, a value,
// a stamp, any number of exemplars and a line feed.

// EndOfPage is the last line of OpenMetrics text.
const EndOfPage = "# EOF\n"

var escaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)

func appendQuoted(dst []byte, text string) []byte {
	return append(append(append(dst, '"'), escaper.Replace(text)...), '"')
}

func appendName(dst []byte, name string, bare bool) []byte {
	if bare {
		return append(dst, name...)
	}
	return appendQuoted(dst, name)
}

// IsValidUnit reports whether OpenMetrics allows a unit, which must have only the characters of a name.
func IsValidUnit(unit string) bool { return model.LegacyValidation.IsValidMetricName("_" + unit) }

// AppendFamily appends the TYPE line of a family, and the UNIT and HELP lines if it has those.
func AppendFamily(dst []byte, f Family) []byte {
	for _, line := range [...]struct{ keyword, text string }{
		{"# TYPE ", string(f.Type)},
		{"# UNIT ", strings.ReplaceAll(f.Unit, "\n", " ")}, // A unit has no escapes.
		{"# HELP ", escaper.Replace(strings.ToValidUTF8(f.Help, "\uFFFD"))},
	} {
		// No line may end in a carriage return, which has no escape.
		if line.text = strings.TrimRight(line.text, "\r"); line.text != "" {
			dst = appendName(append(dst, line.keyword...), f.Name, model.LegacyValidation.IsValidMetricName(f.Name))
			dst = append(append(append(dst, ' '), line.text...), '\n')
		}
	}
	return dst
}

// AppendSeries appends a name with its labels.
func AppendSeries(dst []byte, ls labels.Labels) []byte {
	name, separator := ls.Get(model.MetricNameLabel), byte('{')
	if model.LegacyValidation.IsValidMetricName(name) {
		dst = append(dst, name...)
	} else {
		dst, separator = appendQuoted(append(dst, '{'), name), ','
	}
	ls.Range(func(l labels.Label) {
		if l.Name != model.MetricNameLabel {
			dst, separator = appendTextLabel(append(dst, separator), l), ','
		}
	})
	if separator == ',' {
		dst = append(dst, '}')
	}
	return dst
}

func appendTextLabel(dst []byte, l labels.Label) []byte {
	dst = appendName(dst, l.Name, model.LegacyValidation.IsValidLabelName(l.Name))
	return appendQuoted(append(dst, '='), l.Value)
}

// AppendValue appends a float as the value of a line.
func AppendValue(dst []byte, value float64) []byte { return appendNumber(append(dst, ' '), value) }

// appendNumber appends the fewest digits that read back to the same float.
func appendNumber(dst []byte, value float64) []byte {
	if size := math.Abs(value); size >= 1e-4 && size < 1e15 {
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	}
	return strconv.AppendFloat(dst, value, 'g', -1, 64)
}

// AppendStamp appends the time of a line, and its start if that is known.
func AppendStamp(dst []byte, time, start int64) []byte {
	dst = appendSeconds(append(dst, ' '), time)
	if start != 0 {
		dst = appendSeconds(append(dst, " st@"...), start)
	}
	return dst
}

// appendSeconds appends a time so that it reads back to the millisecond. Readers multiply a float by
// 1000 and cut it, which for some times before 2005 or after 2037 falls short. Those get a fourth
// decimal, small enough for a reader that rounds.
func appendSeconds(dst []byte, milliseconds int64) []byte {
	size := uint64(milliseconds)
	if milliseconds < 0 {
		dst, size = append(dst, '-'), -size
	}
	dst = strconv.AppendUint(dst, size/1000, 10)
	if fraction := size % 1000; fraction != 0 {
		dst = append(dst, '.', '0'+byte(fraction/100), '0'+byte(fraction/10%10), '0'+byte(fraction%10))
		if uint64(float64(size)/1000*1000) != size {
			dst = append(dst, '2')
		}
	}
	return dst
}

// AppendExemplar appends an exemplar, always with its time.
func AppendExemplar(dst []byte, e *exemplar.Exemplar) []byte {
	dst = append(dst, " # {"...)
	first := len(dst)
	e.Labels.Range(func(l labels.Label) {
		if len(dst) > first {
			dst = append(dst, ',')
		}
		dst = appendTextLabel(dst, l)
	})
	return AppendStamp(AppendValue(append(dst, '}'), e.Value), e.Ts, 0)
}
