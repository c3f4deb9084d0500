package check

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/onset-metrics/onset/internal/tools/printable"
)

// Finding is one thing that is wrong.
type Finding struct {
	File string
	// Line is 0 if the file has no lines.
	Line    int
	Message string
	Warning bool
}

// String has the form that editors can follow.
func (f Finding) String() string {
	place, level := f.File, "error"
	if f.Line > 0 {
		place += ":" + strconv.Itoa(f.Line)
	}
	if f.Warning {
		level = "warning"
	}
	return printable.Line(place + ": " + level + ": " + f.Message)
}

// Report is the outcome of checking one file, and those that it includes.
type Report struct {
	File     string
	Findings []Finding
	// Summary says what a valid file holds.
	Summary string
	// Details follow the verdict.
	Details []string
}

func (r *Report) add(f Finding) {
	if !slices.Contains(r.Findings, f) {
		r.Findings = append(r.Findings, f)
	}
}

// Errors is the number of findings that are no warnings.
func (r *Report) Errors() (n int) {
	for _, f := range r.Findings {
		if !f.Warning {
			n++
		}
	}
	return n
}

// sort puts the main file first.
func (r *Report) sort() {
	file := func(f Finding) string {
		if f.File == r.File {
			return ""
		}
		return f.File
	}
	slices.SortStableFunc(r.Findings, func(a, b Finding) int { return cmp.Or(cmp.Compare(file(a), file(b)), cmp.Compare(a.Line, b.Line)) })
}

// Print writes the findings and the verdict.
func (r *Report) Print(w io.Writer) {
	for _, f := range r.Findings {
		fmt.Fprintln(w, f)
	}
	verdict := "valid: " + r.Summary
	if r.Errors() > 0 {
		verdict = "not valid: " + count(r.Errors(), "error")
	}
	if warnings := len(r.Findings) - r.Errors(); warnings > 0 {
		verdict += ", " + count(warnings, "warning")
	}
	for _, line := range append([]string{r.File + " is " + verdict}, r.Details...) {
		fmt.Fprintln(w, printable.Line(line))
	}
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
