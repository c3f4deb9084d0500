package viewdef

import (
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
)

// maxSearch bounds the steps spent on one set of conditions. Beyond it they count as satisfiable,
// which errs on the side of refusing a view.
const maxSearch = 200_000

// condition is a pattern that the whole of a text must match, or must not.
type condition struct {
	// program is nil for a pattern too large to compile, which rules nothing out.
	program *syntax.Prog
	wanted  bool
	// prefix is what every text that meets the condition begins with.
	prefix string
}

func newCondition(pattern string, wanted bool) condition {
	c := condition{wanted: wanted}
	if parsed, err := syntax.Parse(pattern, syntax.Perl|syntax.DotNL); err == nil {
		c.program, _ = syntax.Compile(parsed.Simplify())
	}
	if wanted && c.program != nil {
		c.prefix, _ = c.program.Prefix()
	}
	return c
}

// threads holds, for each condition, the instructions that some text leads to.
type threads [][]uint32

// satisfiable reports whether some text meets all the conditions. It runs their programs side by
// side over every text, with one character standing for all those that no program tells apart.
func satisfiable(conditions []condition) bool {
	conditions = slices.DeleteFunc(conditions, func(c condition) bool { return c.program == nil })
	if prefixesDiffer(conditions) {
		return false
	}
	first := make(threads, len(conditions))
	for i, c := range conditions {
		first[i] = c.follow([]uint32{uint32(c.program.Start)})
	}
	alphabet, steps := alphabetOf(conditions), 0
	seen := map[string]bool{}
	for stack := []threads{first}; len(stack) > 0; {
		at := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if at.accepted(conditions) || steps > maxSearch {
			return true
		}
		for _, r := range alphabet {
			steps++
			if next := at.step(conditions, r); next != nil {
				if key := fmt.Sprint(next); !seen[key] {
					seen[key], stack = true, append(stack, next)
				}
			}
		}
	}
	return false
}

// prefixesDiffer settles the usual case, of different names, without a search.
func prefixesDiffer(conditions []condition) bool {
	longest := ""
	for _, c := range conditions {
		if strings.HasPrefix(c.prefix, longest) {
			longest = c.prefix
		} else if !strings.HasPrefix(longest, c.prefix) {
			return true
		}
	}
	return false
}

// alphabetOf returns the characters at which some program begins or ceases to match.
func alphabetOf(conditions []condition) []rune {
	alphabet := []rune{0, '\n', '\n' + 1}
	for _, c := range conditions {
		for _, inst := range c.program.Inst {
			for _, r := range inst.Rune {
				alphabet = append(alphabet, r, r+1)
				for other := unicode.SimpleFold(r); syntax.Flags(inst.Arg)&syntax.FoldCase != 0 && other != r; other = unicode.SimpleFold(other) {
					alphabet = append(alphabet, other, other+1)
				}
			}
		}
	}
	slices.Sort(alphabet)
	return slices.DeleteFunc(slices.Compact(alphabet), func(r rune) bool { return r > unicode.MaxRune })
}

func (t threads) accepted(conditions []condition) bool {
	for i, c := range conditions {
		if slices.ContainsFunc(t[i], func(pc uint32) bool { return c.program.Inst[pc].Op == syntax.InstMatch }) != c.wanted {
			return false
		}
	}
	return true
}

// step returns nil if no text that goes on with the character can meet the conditions.
func (t threads) step(conditions []condition, r rune) threads {
	next := make(threads, len(t))
	for i, c := range conditions {
		for _, pc := range t[i] {
			if inst := &c.program.Inst[pc]; inst.Op != syntax.InstMatch && inst.MatchRune(r) {
				next[i] = append(next[i], inst.Out)
			}
		}
		next[i] = c.follow(next[i])
		if c.wanted && len(next[i]) == 0 {
			return nil
		}
	}
	return next
}

// follow returns the instructions that read a character or match, of those reached without reading.
// Anchors and word boundaries are taken to hold.
func (c condition) follow(pending []uint32) (reached []uint32) {
	seen := map[uint32]bool{}
	for len(pending) > 0 {
		pc := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if seen[pc] {
			continue
		}
		seen[pc] = true
		switch inst := &c.program.Inst[pc]; inst.Op {
		case syntax.InstAlt, syntax.InstAltMatch:
			pending = append(pending, inst.Out, inst.Arg)
		case syntax.InstCapture, syntax.InstNop, syntax.InstEmptyWidth:
			pending = append(pending, inst.Out)
		case syntax.InstFail:
		default:
			reached = append(reached, pc)
		}
	}
	slices.Sort(reached)
	return reached
}
