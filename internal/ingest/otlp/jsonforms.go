package otlp

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

const (
	jsonBlanks = " \t\r\n"
	// maxIntegerDigits is the length of the largest uint64.
	maxIntegerDigits = 20
)

// plainJSON rewrites two forms of valid JSON that protobuf allows and pdata misreads: a null member,
// which is as if absent, and a whole number with a fraction or exponent.
func plainJSON(body []byte) (out []byte, err error) {
	copied, lastString := 0, 0
	for i := 0; i < len(body); {
		from := i
		switch c := body[i]; {
		case c == '"':
			lastString, i = i, i+len(jsonString(body[i+1:]))+2
		case c == 'n' && bytes.HasSuffix(bytes.TrimRight(body[:i], jsonBlanks), []byte(":")):
			i += len("null")
			out = bytes.TrimRight(append(out, body[copied:lastString]...), jsonBlanks)
			// One comma goes with the member: that before it, or else that after it.
			if rest := bytes.TrimLeft(body[i:], jsonBlanks); out[len(out)-1] == ',' {
				out = out[:len(out)-1]
			} else if rest[0] == ',' {
				i = len(body) - len(rest) + 1
			}
			copied = i
		case c-'0' <= 9:
			for i < len(body) && (body[i]-'0' <= 9 || strings.IndexByte(".eE+-", body[i]) >= 0) {
				i++
			}
			if digits, ok := wholeDigits(body[from:i]); ok {
				out, copied = append(append(out, body[copied:from]...), digits...), i
			}
			if len(out) > push.MaxBodyBytes {
				return nil, fmt.Errorf("%w once its numbers are written out", push.ErrTooLarge)
			}
		default:
			i++
		}
	}
	if out == nil {
		return body, nil
	}
	return append(out, body[copied:]...), nil
}

// wholeDigits returns the digits of a JSON number with no sign that is whole but not written so.
// It only moves the point, since a float cannot hold a time in nanoseconds.
func wholeDigits(number []byte) (string, bool) {
	if !bytes.ContainsAny(number, ".eE") {
		return "", false
	}
	zeros := 0
	if at := bytes.IndexAny(number, "eE"); at >= 0 {
		exponent, err := strconv.ParseInt(string(number[at+1:]), 10, 16)
		if err != nil {
			return "", false
		}
		number, zeros = number[:at], int(exponent)
	}
	whole, fraction, _ := bytes.Cut(number, []byte("."))
	all := strings.TrimLeft(string(whole)+string(fraction), "0")
	if all == "" {
		return "0", true
	}
	digits := strings.TrimRight(all, "0")
	zeros += len(all) - len(digits) - len(fraction)
	if zeros < 0 || len(digits)+zeros > maxIntegerDigits {
		return "", false
	}
	return digits + strings.Repeat("0", zeros), true
}
