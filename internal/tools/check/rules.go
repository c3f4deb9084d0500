package check

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/format/textfile"
)

// Rules checks the content of a rule file, or of a file of PrometheusRule manifests.
func Rules(file string, saved []byte, p parser.Parser) *Report {
	r := &Report{File: file}
	c := ruleChecker{parser: p, names: model.UTF8Validation}
	text, _ := textfile.CleanUTF8(saved) // If that fails there are no documents, and check says why.
	documents, fault := parseDocuments(file, text)
	switch {
	case !slices.ContainsFunc(documents, isManifest):
		r.Summary = count(c.check(r, file, saved), "rule")
	case fault != nil:
		r.add(*fault)
	default:
		r.Summary = count(c.checkManifests(r, documents), "rule")
	}
	r.sort()
	return r
}

type ruleChecker struct {
	parser parser.Parser
	names  model.ValidationScheme
}

// check takes a file as the server does. It returns the number of rules, if all are good.
func (c ruleChecker) check(r *Report, file string, saved []byte) (rules int) {
	text, root := readYAML(r, file, saved)
	if root == nil {
		return 0
	}
	if isManifest(root) {
		r.add(root.finding("this is a manifest of Kubernetes; the server reads only what is under its spec, as a file of its own"))
		return 0
	}
	return c.checkGroups(r, root, text)
}

// checkGroups checks the section that has the key groups, given also as text.
func (c ruleChecker) checkGroups(r *Report, root *node, text []byte) (rules int) {
	groups, messages := c.load(text)
	if len(messages) == 0 {
		warnOfDuplicates(r, root, groups.Groups)
		for _, group := range groups.Groups {
			rules += len(group.Rules)
		}
		return rules
	}
	s := search{root: root, show: rewordPlainly, mend: standIn("groups", "name"), judge: func(text []byte) []string {
		_, messages := c.load(text)
		return messages
	}}
	s.explain(r, messages[0])
	return 0
}

func (c ruleChecker) load(text []byte) (_ *rulefmt.RuleGroups, messages []string) {
	defer func() {
		if recover() != nil {
			messages = []string{"a group or a rule is empty or malformed"}
		}
	}()
	const ignoreUnknownFields = false
	groups, errs := rulefmt.Parse(text, ignoreUnknownFields, c.names, c.parser, slog.New(slog.DiscardHandler))
	for _, err := range errs {
		if ofRule, ok := errors.AsType[*rulefmt.Error](err); ok {
			err = ofRule.Unwrap()
		}
		messages = append(messages, messagesOf(err)...)
	}
	return groups, messages
}

// readYAML returns no tree if the file cannot be parsed, which it reports.
func readYAML(r *Report, file string, saved []byte) ([]byte, *node) {
	text, err := textfile.CleanUTF8(saved)
	if err != nil {
		r.add(findingOf(file, err))
		return nil, nil
	}
	root, fault := parseTree(file, text)
	if fault != nil {
		r.add(*fault)
		return nil, nil
	}
	if line := secondDocument(text); line > 0 {
		r.add(Finding{File: file, Line: line, Message: "only the first document of a file is read", Warning: true})
	}
	return text, root
}

// standIn returns a mend that names an item of a list whose name is missing or faulty.
func standIn(list, key string) func(*node) bool {
	given := map[*node]bool{}
	return func(culprit *node) bool {
		item := culprit
		if culprit.name() == key {
			item = culprit.parent
		} else if culprit.get(key) != nil {
			return false
		}
		if item.parent == nil || item.parent.name() != list || item.key != nil || !item.isMapping() || given[item] {
			return false
		}
		given[item] = true
		if item != culprit {
			culprit.hidden = true
		}
		item.addChild(key, scalar(fmt.Sprintf("(line %d of %s)", item.line, item.file)))
		return true
	}
}
