package compare

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/onset-metrics/onset/internal/query"
)

func group(rules ...string) string {
	return "groups: [{name: g, rules: [" + strings.Join(rules, ", ") + "]}]"
}

func TestReport(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, query.Exact, 60)
	s.counter(`errors_total{job="shop", code="404"}`, 0, once())
	s.counter(`errors_total{job="shop", code="500"}`, 10, once(10))
	s.counter(`errors_total{job="mail", code="500"}`, 0, once(20, 40))
	link := url.Values{"query": {`errors_total{code="500",job="shop"}`}, "time": {fmt.Sprint(minute(12).Unix())}, "window": {"7m"}}
	report := s.expect(group(
		`{record: 'job:errors', expr: 'sum by (job) (increase(errors_total[5m]))'}`,
		`{alert: First, expr: 'job:errors > 0', for: 2m, labels: {severity: page}}`,
		`{alert: Extrapolated, expr: 'job:errors > 1'}`,
		`{alert: Never, expr: 'job:errors > 100'}`,
		`{alert: Plain, expr: 'errors_total > 0'}`,
	), time.Time{},
		"from 2025-01-01 00:00:00 to 2025-01-01 01:00:00 UTC",
		"alert First (rules.yml, group g)\n"+
			"  {job=\"shop\", severity=\"page\"} fires only in exact mode\n"+
			"    exact    2025-01-01 00:12:00 to 2025-01-01 00:15:00\n    explain  http://127.0.0.1:",
		"/explain?"+link.Encode()+"\n",
		"{job=\"mail\"} fires only in classic mode\n    classic  2025-01-01 00:40:00 to 2025-01-01 00:44:00\n",
		"00:22:00 to 2025-01-01 00:25:00\n    explain",
		url.QueryEscape(`errors_total{code="500",job="mail"}`)+fmt.Sprintf("&time=%d&window=7m", minute(24).Unix()),
		"record job:errors (rules.yml, group g)\n  13 of 122 values differ, most of all {job=\"shop\"} at 2025-01-01 00:10:00\n    classic  0\n    exact    1\n",
		"fire differently:  2\n", "values differ:   1\n", "both modes:                1\n", "count nothing:     1\n", "in part:         0\n",
	)
	for _, text := range []string{"secret", "Never", "Plain"} {
		if strings.Contains(report, text) {
			t.Errorf("%q is in:\n%s", text, report)
		}
	}
}

func TestTimingComesFromTheGroupOrTheServer(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, query.Exact, 60)
	s.global = "evaluation_interval: 2m, rule_query_offset: 30s, external_labels: {site: x}"
	s.counter("errors_total", 11, once(11))
	const alert = `{alert: A, expr: 'increase(errors_total[5m]) > 0', labels: {site: '{{ $externalLabels.site }}'}}`
	s.expect(group(alert), time.Time{}, `{site="x"}`, "00:12:30 to 2025-01-01 00:16:30")
	s.expect("groups: [{name: g, interval: 20s, query_offset: 0s, rules: ["+alert+"]}]", time.Time{}, "00:11:00 to 2025-01-01 00:16:00")
	s.expect("groups: [{name: g, interval: 1d, rules: ["+alert+"]}]", minute(1), "not compared: it runs every 1d")
}

func TestAlertsThatBeganBeforeThePeriod(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, query.Exact, 60)
	s.counter("errors_total", 10, once(10))
	s.expect(group(`{alert: A, expr: 'increase(errors_total[15m]) > 0', for: 10m, keep_firing_for: 1h}`), minute(50), "exact    2025-01-01 00:50:00 to the end")
}

func TestLongHistories(t *testing.T) {
	t.Parallel()
	const minutes = 12_000
	s := newTestServer(t, query.Exact, minutes)
	s.counter("errors_total", 0, once(every(100, minutes)...))
	s.counter("late_total", 1990, once(1990))
	rules := group(
		`{alert: Often, expr: 'increase(errors_total[5m]) > 0'}`,
		`{alert: AcrossRequests, expr: 'increase(late_total[10000m]) > 0', for: 9900m}`,
	)
	texts := []string{
		"fires at other times\n    classic  2025-01-01 01:40:00 to 2025-01-01 01:44:00\n    exact    2025-01-01 01:40:00 to 2025-01-01 01:45:00\n",
		"and 99 more where it fires at other times",
		"exact    " + showTime(minute(11_890)) + " to " + showTime(minute(11_990)),
	}
	s.expect(rules, time.Time{}, texts...)
	s.maxSteps = 300
	s.expect(rules, time.Time{}, texts...)
}

func every(step, end int) (minutes []int) {
	for n := step; n < end; n += step {
		minutes = append(minutes, n)
	}
	return minutes
}

func TestMissingMetrics(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, query.Exact, 10)
	s.counter("errors_total", 0, once())
	s.expect(group(
		`{record: recorded, expr: errors_total, labels: {a: b}}`,
		`{alert: Fine, expr: 'recorded{a="c"} + ALERTS{alertname="Other"} + {job="a"} + {__name__=~"err.*"} + {__name__=~"rec.*"} + errors_total{no="match"}'}`,
		`{alert: Typo, expr: 'rate(eror_total[5m]) + eror_total{a="b"} + absent({"a.b"}) + {__name__=~"node_.*", job="a"}'}`,
	), time.Time{},
		"Rules: 3.\n\nalert Typo (rules.yml, group g)\n  no such metric: eror_total\n  no such metric: a.b\n  no such metric: {__name__=~\"node_.*\"}\n\n",
		"does not exist:   1\n")
}

func TestWhatCannotBeCompared(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, query.Exact, 60)
	s.counter(`errors_total{code="500"}`, 10, once(10))
	s.counter(`errors_total{code="404"}`, 30, once(30))
	const (
		counted = `{record: counted, expr: 'increase(errors_total[5m])'}`
		fires   = `{alert: Fires, expr: 'counted > 0'}`
	)
	doubling := []string{`{record: r0, expr: counted}`}
	for i := range 40 {
		doubling = append(doubling, fmt.Sprintf("{record: r%d, expr: 'r%d + r%d'}", i+1, i, i))
	}
	for rule, why := range map[string]string{
		`{record: loop, expr: 'counted + loop'}`:                                             "loop is recorded from its own results",
		`{alert: A, expr: 'ALERTS{alertname="Fires"}'}`:                                      `the server has ALERTS{alertname="Fires"} for its own mode only`,
		`{alert: A, expr: '{__name__=~"count.*"}'}`:                                          `{__name__=~"count.*"} picks recorded metrics by a pattern`,
		`{alert: A, expr: 'resets(counted[5m])'}`:                                            "it needs the samples of counted",
		`{record: total, expr: 'sum(errors_total)'}, {alert: A, expr: 'rate(total[5m])'}`:    "it needs the samples of total",
		`{alert: A, expr: 'rate(errors_total[5m] @ end())'}`:                                 "A uses end()",
		`{alert: A, expr: counted, labels: {a: '{{ query "up" }}'}}`:                         "from 2025-01-01 00:10:00 on: the template of a label runs a query",
		`{alert: A, expr: counted, labels: {code: any}}`:                                     "from 2025-01-01 00:30:00 on: in exact mode, vector contains metrics with the same labelset",
		`{alert: A, expr: 'vector(1) * on () increase(errors_total[5m])'}`:                   "from 2025-01-01 00:30:00 on: in exact mode, found duplicate series",
		strings.Join(doubling, ", ") + `, {alert: A, expr: 'r40 > 0', labels: {last: rule}}`: "with the recording rules that it reads, r",
	} {
		s.expect(group(counted, fires, rule), minute(9), "  not compared: "+why, "{code=\"404\"} fires only in exact mode")
	}
}

func TestServersThatDoNotAnswer(t *testing.T) {
	t.Parallel()
	rules := group(`{alert: Heavy, expr: 'rate(heavy_total[5m]) > 0'}`, `{alert: Light, expr: 'increase(errors_total[5m]) > 0'}`)
	serve := func(intercept func(http.ResponseWriter, *http.Request) bool) *testServer {
		s := newTestServer(t, query.Exact, 60)
		s.counter("errors_total", 10, once(10))
		s.intercept = intercept
		return s
	}
	answering := func(reply string) func(http.ResponseWriter, *http.Request) bool {
		return func(w http.ResponseWriter, r *http.Request) bool {
			isHeavy := strings.Contains(r.FormValue("query"), "heavy")
			if isHeavy {
				fmt.Fprint(w, reply)
			}
			return isHeavy
		}
	}
	serve(answering(`{"status":"error","errorType":"timeout","error":"query timed out"}`)).
		expect(rules, time.Time{}, "query timed out", "in part:         1\n", "fire differently:  1\n")
	serve(answering(`{"status":"success","warnings":["a block is damaged"],"data":{"result":[]}}`)).
		expect(rules, time.Time{}, "  the server warns: a block is damaged\n\n")

	isGone := false
	for want, s := range map[string]*testServer{
		"ignores the parameter increase": serve(func(_ http.ResponseWriter, r *http.Request) bool {
			_ = r.ParseForm()
			r.Form.Set("increase", "classic")
			return false
		}),
		"502": serve(func(w http.ResponseWriter, r *http.Request) bool {
			isGone = isGone || strings.HasSuffix(r.URL.Path, "query_range")
			if isGone {
				w.WriteHeader(http.StatusBadGateway)
			}
			return isGone
		}),
	} {
		err := Run(t.Context(), s.client(), parseRules(t, rules), time.Time{}, time.Time{}, io.Discard)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
