package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRuleTestsCommand(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tests, junit := filepath.Join(dir, "tests.yml"), filepath.Join(dir, "junit.xml")
	writeFile(t, filepath.Join(dir, "rules.yml"), "groups: [{name: shop, rules: [{alert: Errors, expr: 'increase(errors_total[5m]) > 0'}]}]")
	writeFile(t, tests, `rule_files: [rules.yml]
tests:
  - name: first error
    input_series:
      - {series: errors_total@st, values: _ _ -10s-1mx3}
      - {series: errors_total, values: _ _ 1x3}
    alert_rule_test: [{eval_time: 3m, alertname: Errors, exp_alerts: [{}]}]
  - name: quiet
    alert_rule_test: [{eval_time: 3m, alertname: Errors}]
`)
	run := func(input string, code int, text string, args ...string) {
		t.Helper()
		runCommand(t, input, append([]string{"test", "rules"}, args...), code, text)
	}
	run("", 0, "SUCCESS", tests)
	run("", 0, "SUCCESS", "--query.increase=prometheus", tests)
	run("", 1, "first error: alert Errors at 3m", "--query.increase=classic", "--junit="+junit, tests)
	run("", 0, "SUCCESS", "--query.increase=classic", "--run=nothing", "--run=^qu", tests)
	run("", 1, "SUCCESS", "missing.yml", tests)
	run("", 2, "unknown way to count", "--query.increase=other", tests)

	const experimental = "tests: [{promql_expr_test: [{expr: 'limitk(1, vector(2))', exp_samples: [{value: 2}]}]}]"
	run(experimental, 1, "experimental", "-")
	run(experimental, 0, "SUCCESS", "--enable-feature=promql-experimental-functions", "-")

	report, err := os.ReadFile(junit)
	must(t, err)
	if !strings.Contains(string(report), `tests="2" failures="1"`) {
		t.Errorf("the JUnit report is %s", report)
	}
}
