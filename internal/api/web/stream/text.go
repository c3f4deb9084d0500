package stream

import (
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/labels"
)

// escaping marks the bytes that cannot be copied to a JSON string without a look.
type escaping [256]bool

// Prometheus escapes only what JSON requires in a label set. In a list of strings it also escapes what is
// unsafe in HTML, and replaces what is not UTF-8.
var inLabelSet, inList = func() (least, most escaping) {
	for c := range least {
		least[c] = c < ' ' || c == '"' || c == '\\'
		most[c] = least[c] || c >= utf8.RuneSelf || c == '<' || c == '>' || c == '&'
	}
	return least, most
}()

func appendString(b []byte, s string, special *escaping) []byte {
	b = append(b, '"')
	for {
		plain := 0
		for plain < len(s) && !special[s[plain]] {
			plain++
		}
		b = append(b, s[:plain]...)
		if plain == len(s) {
			return append(b, '"')
		}
		r, size := utf8.DecodeRuneInString(s[plain:])
		b = appendSpecial(b, r, size)
		s = s[plain+size:]
	}
}

func appendSpecial(b []byte, r rune, size int) []byte {
	const hex = "0123456789abcdef"
	const lineSeparator, paragraphSeparator = '\u2028', '\u2029'
	switch {
	case r == '"' || r == '\\':
		return append(b, '\\', byte(r))
	case r == '\n':
		return append(b, `\n`...)
	case r == '\r':
		return append(b, `\r`...)
	case r == '\t':
		return append(b, `\t`...)
	case size == 1 || r == lineSeparator || r == paragraphSeparator:
		return append(b, '\\', 'u', hex[r>>12&15], hex[r>>8&15], hex[r>>4&15], hex[r&15])
	default:
		return utf8.AppendRune(b, r)
	}
}

func appendLabels(b []byte, set labels.Labels) []byte {
	b = append(b, '{')
	empty := len(b)
	set.Range(func(l labels.Label) {
		if len(b) > empty {
			b = append(b, ',')
		}
		b = appendString(b, l.Name, &inLabelSet)
		b = append(b, ':')
		b = appendString(b, l.Value, &inLabelSet)
	})
	return append(b, '}')
}
