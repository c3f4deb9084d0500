package strict

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/onset-metrics/onset/internal/format/exposition"
)

// MaxProblems is the number of errors at which a check stops, and the most warnings that it gives.
const MaxProblems = 1000

// Problem is a breach of the specification.
type Problem struct {
	// Line is 0 in protobuf, whose messages name the family instead.
	Line    int
	Message string
	// Warning marks what the format allows but advises against.
	Warning bool
}

// Check returns the problems of a page in order of line. It takes the bytes as they are, and any
// format but OpenMetricsProtobuf.
func Check(page []byte, format exposition.Format) []Problem {
	c := &checker{format: format, owners: map[string]*family{}}
	if format.IsText() {
		c.text(page)
	} else {
		c.protobuf(page)
	}
	c.closeFamily()
	slices.SortStableFunc(c.problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return c.problems
}

// FirstError returns the first problem that is no warning, or nil.
func FirstError(problems []Problem) *Problem {
	if i := slices.IndexFunc(problems, func(p Problem) bool { return !p.Warning }); i >= 0 {
		return &problems[i]
	}
	return nil
}

type checker struct {
	format           exposition.Format
	line             int
	problems         []Problem
	errors, warnings int

	family *family
	// owners holds each name that a family has or keeps for its samples.
	owners map[string]*family
}

func (c *checker) isOpenMetrics() bool {
	return c.format == exposition.OpenMetrics1 || c.format == exposition.OpenMetrics2
}

// hasComposites reports whether a histogram or summary is one value, and not a line for each part.
func (c *checker) hasComposites() bool {
	return c.format == exposition.OpenMetrics2 || c.format == exposition.Protobuf
}

func (c *checker) report(line int, warning bool, format string, args ...any) {
	count := &c.errors
	if warning {
		count = &c.warnings
	}
	*count++
	if *count > MaxProblems {
		return
	}
	message := fmt.Sprintf(format, args...)
	if !c.format.IsText() && c.family != nil {
		message = fmt.Sprintf("family %.200q: %s", c.family.name, message)
	}
	c.problems = append(c.problems, Problem{Line: line, Message: message, Warning: warning})
}

func (c *checker) fail(format string, args ...any) { c.report(c.line, false, format, args...) }
func (c *checker) warn(format string, args ...any) { c.report(c.line, true, format, args...) }

// failIfOpenMetrics is for rules that the older formats leave to convention.
func (c *checker) failIfOpenMetrics(format string, args ...any) {
	c.report(c.line, !c.isOpenMetrics(), format, args...)
}

func (c *checker) text(page []byte) {
	ended := false
	for raw := range bytes.Lines(page) {
		c.line++
		text, complete := strings.CutSuffix(string(raw), "\n")
		switch {
		case c.errors >= MaxProblems:
			return
		case ended:
			c.fail("nothing may follow # EOF, not even an empty line")
			return
		case c.isOpenMetrics() && text == "# EOF":
			ended = true
		case !utf8.ValidString(text):
			c.fail("the line is not UTF-8")
		case !complete:
			c.fail("the last line must end in a line feed")
		default:
			if err := c.readLine(text); err != nil {
				c.fail("%v", err)
				c.excuseOpenPoint()
			}
		}
	}
	if c.isOpenMetrics() && !ended {
		c.report(max(c.line, 1), false, "the page must end with # EOF")
	}
}
