package check

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// maxErrors is the number of errors of one document at which the search stops.
const maxErrors = 200

// search finds the places of a document's errors.
type search struct {
	root *node
	// judge returns a loader's errors, in words that do not depend on where an entry stands.
	judge func(text []byte) []string
	// named, if set, returns the node that an error itself names, or nil.
	named func(message string) *node
	// mend, if set, may replace a faulty node with a good one, so that those around it can be judged.
	mend func(*node) bool
	// show turns an error into what the user is told.
	show func(*node, string) string
}

// explain reports the errors of a document that is known to have one. If no trial brings that
// error back, it is reported as it is.
func (s *search) explain(r *Report, known string) {
	found := &Report{}
	s.run(found)
	if found.Errors() == 0 {
		found.add(s.root.finding(s.show(s.root, known)))
	}
	for _, f := range found.Findings {
		r.add(f)
	}
}

// run leaves the document without its faulty nodes.
func (s *search) run(r *Report) {
	for found := 0; ; {
		messages := s.verdict()
		if len(messages) == 0 {
			return
		}
		var culprits []*node
		for _, message := range messages {
			found++
			if found > maxErrors {
				r.add(s.root.warning("the check stopped after " + strconv.Itoa(maxErrors) + " errors"))
				return
			}
			culprit := s.locate(message, messages)
			culprits = append(culprits, culprit)
			if !followsFromEarlier(culprit, message) {
				r.add(culprit.finding(s.show(culprit, message)))
			}
		}
		if slices.Contains(culprits, s.root) {
			return
		}
		for _, culprit := range culprits {
			if s.mend == nil || !s.mend(culprit) {
				culprit.hidden, culprit.faulty = true, true
			}
		}
	}
}

func (s *search) verdict() []string {
	return slices.Compact(slices.Sorted(slices.Values(s.judge(s.root.text()))))
}

// followsFromEarlier reports whether an error is likely due to an entry's having been taken out.
func followsFromEarlier(culprit *node, message string) bool {
	if slices.ContainsFunc(culprit.children, func(c *node) bool { return c.faulty }) {
		return !yamlerror.IsDecoding(message)
	}
	words := strings.ReplaceAll(message, "_", " ")
	return culprit.parent != nil && !yamlerror.IsDecoding(message) && slices.ContainsFunc(culprit.parent.children, func(c *node) bool {
		return c.faulty && len(c.name()) > len("name") && strings.Contains(words, strings.ReplaceAll(c.name(), "_", " "))
	})
}

// locate returns the node that is at fault for one of the document's errors.
func (s *search) locate(message string, all []string) *node {
	if s.named != nil {
		if culprit := s.named(message); culprit != nil {
			return culprit
		}
	}
	var hidden []*node
	defer func() { setHidden(hidden, false) }()
	// Halves are tried first, so that a long list costs a few trials of ever shorter texts.
	var shrink func(nodes []*node)
	shrink = func(nodes []*node) {
		if len(nodes) == 0 {
			return
		}
		switch left := s.without(nodes...); {
		case slices.Contains(left, message) && isSubset(left, all):
			setHidden(nodes, true)
			hidden = append(hidden, nodes...)
		case len(nodes) == 1:
			shrink(nodes[0].visible())
		default:
			shrink(nodes[len(nodes)/2:])
			shrink(nodes[:len(nodes)/2])
		}
	}
	shrink(s.root.visible())

	least, culprit := s.verdict(), s.root
	for {
		// Best is a child without which all is well. Next best is one without which the error is another.
		var cures, changes *node
		for _, child := range culprit.visible() {
			if left := s.without(child); !slices.Contains(left, message) {
				changes = child
				if isSubset(left, least) {
					cures = child
				}
			}
		}
		switch {
		case cures != nil:
			culprit = cures
		case changes != nil:
			culprit = changes
		default:
			return culprit
		}
	}
}

func (s *search) without(nodes ...*node) []string {
	setHidden(nodes, true)
	defer setHidden(nodes, false)
	return s.verdict()
}

func setHidden(nodes []*node, hidden bool) {
	for _, n := range nodes {
		n.hidden = hidden
	}
}

func isSubset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(message string) bool { return !slices.Contains(all, message) })
}

// positions are the parts of messages that change when other entries are taken out.
var positions = regexp.MustCompile(`^\s*(yaml: )?line \d+: |^(\d+:\d+: )+| at line \d+$|(: entry|: destination) \d+`)

// messagesOf splits an error into its parts, and takes the positions out.
func messagesOf(err error) []string {
	if err == nil {
		return nil
	}
	_, messages := yamlerror.Split(err.Error())
	for i, message := range messages {
		messages[i] = sameEntries.ReplaceAllString(positions.ReplaceAllString(message, ""), "two entries")
	}
	return messages
}

var sameEntries = regexp.MustCompile(`entries \d+ and \d+`)
