package strict

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// cursor reads the tokens of one line. After its first error it reads nothing more.
type cursor struct {
	rest   string
	format exposition.Format
	err    error
}

var (
	realNumber    = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	specialNumber = regexp.MustCompile(`^(?i:[+-]?inf(inity)?|nan)$`)
)

func (c *cursor) failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf(format, args...)
	}
	c.rest = ""
}

func (c *cursor) expected(what string) {
	if c.rest == "" {
		c.failf("expected %s, but the line ends", what)
	} else {
		c.failf("expected %s, not %.40q", what, c.rest)
	}
}

func (c *cursor) sees(token string) bool { return strings.HasPrefix(c.rest, token) }

func (c *cursor) take(token string) (found bool) {
	c.rest, found = strings.CutPrefix(c.rest, token)
	return found
}

func (c *cursor) need(token string) {
	if !c.take(token) {
		c.expected(strconv.Quote(token))
	}
}

func (c *cursor) end() {
	if c.rest != "" {
		c.expected("the end of the line")
	}
}

// blanks skips what classic text allows between tokens.
func (c *cursor) blanks() bool {
	before := len(c.rest)
	if c.format == exposition.Text {
		c.rest = strings.TrimLeft(c.rest, " \t")
	}
	return len(c.rest) < before
}

func (c *cursor) separator(before string) {
	if !c.blanks() && !c.take(" ") {
		c.expected("a space and " + before)
	}
}

func (c *cursor) span(belongs func(rune) bool) string {
	rest := strings.TrimLeftFunc(c.rest, belongs)
	token := c.rest[:len(c.rest)-len(rest)]
	c.rest = rest
	return token
}

func (c *cursor) word() string {
	return c.span(func(r rune) bool { return !strings.ContainsRune(" \t,:]}", r) })
}

func isLabelChar(r rune) bool {
	return r == '_' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9'
}

func isMetricChar(r rune) bool { return r == ':' || isLabelChar(r) }

func (c *cursor) name(what string, belongs func(rune) bool) string {
	if c.sees(`"`) {
		if c.format == exposition.OpenMetrics1 {
			c.failf("OpenMetrics 1.0 has no quoted names")
		}
		name := c.quoted()
		if name == "" {
			c.failf("%s must not be empty", what)
		}
		return name
	}
	if c.rest == "" || !belongs(rune(c.rest[0])) || c.rest[0] >= '0' && c.rest[0] <= '9' {
		c.expected(what)
	}
	return c.span(belongs)
}

func (c *cursor) quoted() string {
	if !c.take(`"`) {
		c.expected("a value in double quotes")
	}
	text := c.escaped(true)
	if !c.take(`"`) {
		c.failf("a quote is not closed")
	}
	return text
}

// escaped reads to the end of the line or, within quotes, to the closing one.
func (c *cursor) escaped(inQuotes bool) string {
	var text strings.Builder
	for {
		text.WriteString(c.span(func(r rune) bool { return r != '\\' && (r != '"' || !inQuotes) }))
		switch {
		case !c.take(`\`):
			return text.String()
		case c.take("n"):
			text.WriteByte('\n')
		case c.take(`\`):
			text.WriteByte('\\')
		case (inQuotes || c.format != exposition.Text) && c.take(`"`):
			text.WriteByte('"')
		case c.rest == "" || c.format == exposition.Text:
			c.failf(`a backslash before %.1q is no escape; write \\ for a backslash`, c.rest)
		default:
			text.WriteByte('\\')
		}
	}
}

// labels reads from after an opening brace through the closing one. If name is not nil, the
// metric's name must be among them.
func (c *cursor) labels(name *string) (list []labels.Label) {
	c.blanks()
	if name == nil && c.take("}") {
		return nil
	}
	for c.err == nil {
		inQuotes := c.sees(`"`)
		key := c.name("a label name", isLabelChar)
		c.blanks()
		if name != nil && inQuotes && !c.sees("=") && (len(list) == 0 || c.format == exposition.Text) {
			*name, name = key, nil
		} else {
			c.need("=")
			c.blanks()
			list = append(list, labels.Label{Name: key, Value: c.quoted()})
		}
		c.blanks()
		comma := c.take(",")
		c.blanks()
		if (!comma || c.format == exposition.Text) && c.take("}") {
			break
		}
		if !comma {
			c.expected("a comma or }")
		}
		if len(list) > exposition.MaxLabels {
			c.failf("more than %d labels", exposition.MaxLabels)
		}
	}
	if name != nil {
		c.failf("the series has no metric name")
	}
	return list
}

func (c *cursor) number(what string) float64 {
	word := c.word()
	if word == "" {
		c.expected(what)
	}
	value, err := parseNumber(word, c.format)
	if err != nil {
		c.failf("expected %s, not %.40q: %v", what, word, err)
	}
	return value
}

func (c *cursor) finite(what string) float64 {
	value := c.number(what)
	if math.IsNaN(value) || math.IsInf(value, 0) {
		c.failf("%s must be finite", what)
	}
	return value
}

func (c *cursor) integer(what string, bits int) int64 {
	word := c.word()
	value, err := strconv.ParseInt(word, 10, bits)
	if err != nil {
		c.failf("expected %s as a whole number, not %.40q", what, word)
	}
	return value
}

func parseNumber(text string, format exposition.Format) (float64, error) {
	value, err := strconv.ParseFloat(text, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, errors.New("it is beyond the range of a float")
	// Classic text refers to Go's numbers, but Prometheus refuses the forms that Go added since.
	case err != nil || strings.ContainsAny(text, "pP_"),
		format != exposition.Text && !realNumber.MatchString(text) && !specialNumber.MatchString(text):
		return 0, errors.New("it is no decimal number")
	}
	return value, nil
}
