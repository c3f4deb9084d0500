package compare

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

// matchMark is a label that series carry for a moment, if they match a pattern.
const matchMark = "__compare_match__"

// withLabel returns a query whose results all have a label. An empty value removes it.
func withLabel(query, name, value string) string {
	return fmt.Sprintf(`label_replace(%s, %q, %q, "", "")`, query, name, strings.ReplaceAll(value, "$", "$$"))
}

func withLabels(query string, ls labels.Labels) string {
	ls.Range(func(l labels.Label) { query = withLabel(query, l.Name, l.Value) })
	return query
}

// matching returns a query for those results of another that fit the matchers, apart from the name's.
// PromQL applies matchers only to stored series, so this marks the results and joins on the mark.
func matching(query string, matchers []*labels.Matcher) string {
	mark := withLabel("vector(1)", matchMark, "1")
	for _, m := range matchers {
		if m.Name == model.MetricNameLabel {
			continue
		}
		pattern, operator := m.Value, "and"
		if m.Type == labels.MatchEqual || m.Type == labels.MatchNotEqual {
			pattern = regexp.QuoteMeta(m.Value)
		}
		if m.Type == labels.MatchNotEqual || m.Type == labels.MatchNotRegexp {
			operator = "unless"
		}
		marked := fmt.Sprintf(`label_replace(%s, %q, "1", %q, %q)`, query, matchMark, m.Name, pattern)
		query = withLabel(fmt.Sprintf("%s %s on (%s) %s", marked, operator, matchMark, mark), matchMark, "")
	}
	return query
}
