package exposition

import (
	"math"
	"strconv"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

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

// appendSeries appends a name with its labels.
func appendSeries(dst []byte, ls labels.Labels) []byte {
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

// appendNumber appends the fewest digits that read back to the same float.
func appendNumber(dst []byte, value float64) []byte {
	if size := math.Abs(value); size >= 1e-4 && size < 1e15 {
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	}
	return strconv.AppendFloat(dst, value, 'g', -1, 64)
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
