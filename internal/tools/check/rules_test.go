package check

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func expectOfRules(t *testing.T, text string) *Report {
	t.Helper()
	return expectOf(t, map[string]string{"main.yml": text}, func(file string, saved []byte) *Report { return Rules(file, saved, options.Parser) })
}

func TestDuplicateRules(t *testing.T) {
	r := expectOfRules(t, `groups:
  - name: one
    labels: {team: a}
    rules:
      - {record: x, expr: up}
      - {record: x, expr: up, labels: {team: b}}
      - {alert: Down, expr: up == 0, labels: {severity: page}}
      - {alert: Down, expr: up == 0, labels: {severity: ticket}}
  - name: two
    rules:
      - {record: x, expr: up}
      - {record: x, expr: down, labels: {team: a}} #? as the rule at line 5
`)
	require.Equal(t, "6 rules", r.Summary)
}

const ruleManifest = `apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {name: a}
spec:
  groups:
    - name: a
      partial_response_strategy: warn
      rules:
        - {record: x, expr: 1}
`

func TestRuleManifests(t *testing.T) {
	const service = "apiVersion: v1\nkind: Service\nspec: {ports: []}\n"
	list := "apiVersion: v1\nkind: List\nitems:\n- " + strings.ReplaceAll(ruleManifest, "\n", "\n  ")
	for text, want := range map[string]string{
		ruleManifest: "1 rule",
		list:         "1 rule",
		"---\n# empty\n---\n" + service + "---\n" + ruleManifest + "---\n" + ruleManifest + "---\n": "2 rules",
		"\ufeff" + strings.ReplaceAll(ruleManifest+"---\n"+ruleManifest, "\n", "\r\n"):              "2 rules",
	} {
		require.Equal(t, want, expectOfRules(t, text).Summary)
	}
	expectOfRules(t, ruleManifest+"        - {record: x, expr: 2} #? line 9\n---\n"+ruleManifest+
		"        - alert: A\n          expr: sum( #! unclosed\n          fore: 1m #! no setting \"fore\"\n")
	expectOfRules(t, ruleManifest+"---\na: 1\n b: 2 #! not valid YAML\nc: 3\nd: 4\n")
	expectOfRules(t, "apiVersion: v1 #! none of these\nkind: ConfigMap\n")
	expectOfRules(t, "apiVersion: v1 #! needs a spec\nkind: PrometheusRule\ngroups: []\n")
}

func TestServerTakesNoManifest(t *testing.T) {
	expect(t, map[string]string{"main.yml": "rule_files: [r.yml]", "r.yml": "apiVersion: v1 #! a manifest of Kubernetes\nkind: PrometheusRule\nspec: {}\n"})
}
