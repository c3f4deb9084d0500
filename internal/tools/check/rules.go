package check

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/format/textfile"
)

// Rules checks the content of a rule file.
func Rules(file string, saved []byte, p parser.Parser) *Report {
	r := &Report{File: file}
	r.Summary = count(ruleChecker{parser: p, names: model.UTF8Validation}.check(r, file, saved), "rule")
	r.sort()
	return r
}

type ruleChecker struct {
	parser parser.Parser
	names  model.ValidationScheme
}

// check returns the number of rules, if all are good.
func (c ruleChecker) check(r *Report, file string, saved []byte) (rules int) {
	text, root := readYAML(r, file, saved)
	if root == nil {
		return 0
	}
	groups, messages := c.load(text)
	if len(messages) == 0 {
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
