package e2e

import (
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestCompareCommand(t *testing.T) {
	t.Parallel()
	o := startOnset(t, "global: {evaluation_interval: 30s}", receiverFlags...)
	const rules = `groups:
  - name: shop
    rules:
      - record: job:events:increase5m
        expr: sum by (job) (increase(events_total[5m]))
      - alert: Events
        expr: job:events:increase5m{job=~"sh.*"} > 0
        for: 1m
      - alert: Typo
        expr: evnts_total > 0
`
	path := filepath.Join(o.dir, "rules.yml")
	writeFile(t, path, rules)
	compare := func(input string, code int, args []string, texts ...string) string {
		t.Helper()
		return runCommand(t, input, append([]string{"compare", "--url=" + o.url("")}, args...), code, texts...)
	}
	compare("", 2, []string{path}, "no samples yet")

	// The counter is born at 1, which only exact mode counts. Five days make more than 11,000 steps.
	born := time.Now().Add(-time.Hour).Truncate(time.Minute).UTC()
	var points []point
	for n := range 10 {
		points = append(points, point{born.Add(-time.Second), born.Add(time.Duration(n) * time.Minute), 1})
	}
	must(t, o.push("otlp-cumulative", "idle", point{time: born.Add(-5 * 24 * time.Hour)}))
	must(t, o.push("otlp-cumulative", "shop", points...))
	fires := "{job=\"shop\"} fires only in exact mode\n    exact    " +
		born.Add(time.Minute).Format(time.DateTime) + " to " + born.Add(5*time.Minute).Format(time.DateTime)
	report := compare("", 0, []string{path}, fires, "no such metric: evnts_total", "Alerting rules that fire differently:  1")

	link, err := url.Parse(regexp.MustCompile(`explain  (\S+)\n\nalert Typo`).FindStringSubmatch(report)[1])
	must(t, err)
	o.get(link.RequestURI(), "<html")
	o.get("/api/v1"+link.RequestURI(), `"job":"shop"`, `"increase":"1"`)

	// After a restart the samples are in blocks.
	o.stop()
	o.start()
	compare("\ufeff"+strings.ReplaceAll(rules, "\n", "\r\n"), 0, []string{"-"}, fires)
	compare("", 0, []string{"--start=" + born.Add(10*time.Minute).Format(time.RFC3339), "--end=1m", path}, "Alerting rules that fire differently:  0")
	compare("", 2, []string{"--start=1h", "--end=2h", path}, "the period is empty")
	compare("groups: [{name: a, rules: [{alert: b, expr: 'c +'}]}]", 1, []string{"-"}, "standard input:", "parse error")
	compare("", 2, []string{"missing.yml"}, "no such file")
	o.stop()
	compare("", 2, []string{path}, "no answer from")
}
