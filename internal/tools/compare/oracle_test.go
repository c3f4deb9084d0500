package compare

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/tools/client"
)

const layeredRules = `groups:
- name: slow
  interval: 3m
  rules:
  - {record: 'slow:errors', expr: 'sum by (job) (increase(errors_total[4m]))'}
- name: sparse
  interval: 8m
  rules:
  - {record: 'sparse:errors', expr: 'sum(increase(errors_total[4m]))'}
- name: main
  labels: {team: shop}
  rules:
  - {record: 'code:errors', expr: 'increase(errors_total{code="500"}[3m])', labels: {class: '$1 server'}}
  - {record: 'code:errors', expr: 'increase(errors_total{code!="500"}[3m])', labels: {class: client}}
  - {record: 'job:errors', expr: 'sum by (job) (code:errors) > 1'}
  - {record: threshold, expr: '1 + 1'}
  - {alert: Direct, expr: 'increase(errors_total[3m]) > 1', for: 2m, keep_firing_for: 3m}
  - {alert: Template, expr: 'increase(errors_total[3m]) > 1', for: 1m, labels: {code: x, was: '{{ $labels.code }}'}}
  - {alert: Equal, expr: 'code:errors{class="$1 server", job!="b.b"} > 1'}
  - {alert: Pattern, expr: '{__name__="code:errors", code=~"4..|5", job!~"a|c", none=""} > 1', for: 1m}
  - {alert: Nested, expr: 'job:errors > scalar(threshold)', keep_firing_for: 2m}
  - {alert: Range, expr: 'sum_over_time(job:errors[5m] offset 2m) > 9'}
  - {alert: Offset, expr: 'job:errors unless job:errors offset 1m'}
  - {alert: Subquery, expr: 'min_over_time((-job:errors)[6m:2m]) < -3'}
  - {alert: Absent, expr: 'absent(job:errors{job="a"})'}
  - {alert: Slow, expr: 'slow:errors > 3', for: 2m}
  - {alert: Sparse, expr: 'sparse:errors > 9'}
- name: late
  query_offset: 2m
  rules:
  - {alert: Late, expr: 'job:errors > 2', for: 1m}
`

// TestReplayFiresAsAServerWould holds the replay to rules that really run, and record, in each mode.
func TestReplayFiresAsAServerWould(t *testing.T) {
	t.Parallel()
	const minutes = 150
	files := parseRules(t, layeredRules)
	fill := func(mode query.Increase) *testServer {
		s, luck := newTestServer(t, mode, minutes), rand.New(rand.NewPCG(1, 2))
		for _, job := range []string{"a", "b.b", "bxb"} {
			for _, code := range []string{"404", "500"} {
				s.counter(fmt.Sprintf("errors_total{job=%q, code=%q}", job, code), luck.IntN(40), func(int) float64 { return float64(max(luck.IntN(5)-2, 0)) })
			}
		}
		return s
	}

	// Each alert has a list for each mode, with a line for each time and label set at which it fires.
	want := map[string]*[2][]string{}
	var server *testServer
	for i, mode := range modes {
		server = fill(mode)
		groups, err := rules.Offline{Store: server.store, Engine: server.engine, Parser: Parser, Interval: time.Minute}.Groups(files)
		must(t, err)
		for n := range minutes + 1 {
			for _, group := range groups {
				if minute(n).Unix()%int64(group.Interval().Seconds()) != 0 {
					continue
				}
				group.Eval(t.Context(), minute(n))
				for _, rule := range group.AlertingRules() {
					if want[rule.Name()] == nil {
						want[rule.Name()] = new([2][]string)
					}
					for _, alert := range rule.ActiveAlerts() {
						if alert.State == promrules.StateFiring {
							want[rule.Name()][i] = append(want[rule.Name()][i], fmt.Sprint(showTime(minute(n)), alert.Labels))
						}
					}
				}
			}
		}
	}

	// The last server holds what was recorded in exact mode, which must not leak into the other.
	all, err := listRules(files, client.RuleSettings{})
	must(t, err)
	in := &inliner{catalog: newCatalog(all, []string{"errors_total", "code:errors", "job:errors", "slow:errors"}), done: map[*rule]inlined{}}
	for _, r := range all {
		if !r.isAlert {
			continue
		}
		replay := newAlertReplay(r, labels.EmptyLabels())
		h := &history{server: server.client(), rule: r, prepare: replay.prepare}
		h.query, err = in.query(r)
		must(t, err)
		var got [2][]string
		must(t, h.walk(t.Context(), epoch, server.now, func(at time.Time, results [2]promql.Vector) error {
			firing, err := replay.evaluate(t.Context(), at, results)
			for i, alerts := range firing {
				for _, alert := range alerts {
					got[i] = append(got[i], fmt.Sprint(showTime(at), alert))
				}
			}
			return err
		}))
		for i, mode := range modes {
			slices.Sort(got[i])
			slices.Sort(want[r.name][i])
			if !slices.Equal(got[i], want[r.name][i]) {
				t.Errorf("%s in %s mode, as %s:\ngot  %v\nwant %v", r.name, mode, h.query, got[i], want[r.name][i])
			}
		}
		if slices.Equal(got[classic], got[exact]) {
			t.Errorf("%s is the same in both modes, so it tests too little", r.name)
		}
	}
}
