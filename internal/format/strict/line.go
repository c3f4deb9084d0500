package strict

import (
	"errors"
	"strings"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// sample is a line with a value, or a metric of protobuf.
type sample struct {
	name   string
	labels []labels.Label
	value  float64
	// composite, if not nil, stands for the value.
	composite       *point
	time, start     float64
	timed, hasStart bool
	exemplars       []sampleExemplar
}

type sampleExemplar struct {
	labels []labels.Label
	value  float64
}

// readLine returns an error of grammar. Breaches of other rules are reported on the way.
func (c *checker) readLine(text string) error {
	line := &cursor{rest: text, format: c.format}
	line.blanks()
	switch {
	case strings.HasSuffix(text, "\r"):
		return errors.New("the line ends in a carriage return; only a line feed may end it")
	case line.rest == "" && c.isOpenMetrics():
		return errors.New("OpenMetrics allows no empty lines")
	case strings.HasSuffix(text, " ") && c.isOpenMetrics() && !strings.HasPrefix(text, "# HELP ") && !strings.HasPrefix(text, "# UNIT "):
		return errors.New("the line ends in a space, which OpenMetrics does not allow")
	case line.rest == "":
	case line.take("#"):
		if keyword, name, content := line.comment(); keyword != "" && line.err == nil {
			c.declare(keyword, name, content)
		}
	default:
		if s := line.sample(); line.err == nil {
			c.addSample(s)
		}
	}
	return line.err
}

// comment reads what follows a #. The keyword is empty for a plain comment.
func (c *cursor) comment() (keyword, name, content string) {
	spaced := c.blanks() || c.take(" ")
	keyword = c.span(func(r rune) bool { return r != ' ' && r != '\t' })
	classic := c.format == exposition.Text
	if !spaced || keyword != "HELP" && keyword != "TYPE" && (classic || keyword != "UNIT") {
		if !classic {
			c.failf("OpenMetrics has no comments: a line with # is # TYPE, # UNIT, # HELP or exactly # EOF")
		}
		return "", "", ""
	}
	c.separator("a metric name")
	name = c.name("a metric name", isMetricChar)
	if classic && keyword == "HELP" && c.rest == "" {
		return keyword, name, ""
	}
	c.separator("the " + strings.ToLower(keyword))
	if keyword == "HELP" {
		// The grammar of 1.0 is that of 2.0, but its test suite has a valid page with bare quotes.
		content = c.escaped(c.format == exposition.OpenMetrics2)
		if c.rest != "" {
			c.failf(`a double quote in help must be written as \"`)
		}
		return keyword, name, content
	}
	content = c.span(isMetricChar)
	c.blanks()
	c.end()
	return keyword, name, content
}

func (c *cursor) sample() *sample {
	s := &sample{}
	spaced := c.series(s)
	if c.format == exposition.Text {
		if !spaced {
			c.separator("a value")
		}
		s.value = c.number("a value")
		if c.blanks() && c.rest != "" {
			s.time, s.timed = float64(c.integer("a time in milliseconds", 64)), true
			c.blanks()
		}
		c.end()
		return s
	}

	c.separator("a value")
	second := c.format == exposition.OpenMetrics2
	if second && c.take("{") {
		s.composite = c.composite()
	} else {
		s.value = c.number("a value")
	}
	if !c.sees(" #") && !c.sees(" st@") && !c.sees(" ct@") && c.take(" ") {
		s.time, s.timed = c.finite("a timestamp"), true
	}
	switch {
	case second && c.take(" st@"):
		s.start, s.hasStart = c.finite("a start"), true
	case c.sees(" st@"), c.sees(" ct@"):
		c.failf("a start is written as st@ in OpenMetrics 2.0, and as a _created line in 1.0")
	}
	for c.take(" # ") {
		s.exemplars = append(s.exemplars, c.exemplar())
	}
	c.end()
	return s
}

// series reads a name and its labels, and reports whether a value may follow with no more space.
func (c *cursor) series(s *sample) bool {
	if c.take("{") {
		s.labels = c.labels(&s.name)
	} else {
		if c.sees(`"`) {
			c.failf("a quoted name belongs within the braces")
		}
		s.name = c.name("a metric name", isMetricChar)
		if spaced := c.blanks(); !c.take("{") {
			return spaced
		}
		s.labels = c.labels(nil)
	}
	c.blanks()
	return true
}

func (c *cursor) exemplar() (e sampleExemplar) {
	c.need("{")
	e.labels = c.labels(nil)
	c.separator("the exemplar's value")
	e.value = c.number("the exemplar's value")
	if c.format == exposition.OpenMetrics2 || c.rest != "" {
		c.separator("the exemplar's timestamp")
		c.finite("the exemplar's timestamp")
	}
	return e
}
