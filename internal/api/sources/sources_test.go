package sources

import (
	"fmt"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func TestSourcesShowTheirStartsAndProblems(t *testing.T) {
	now := time.UnixMilli(1_700_000_000_000)
	s, err := store.Open(store.Options{Dir: "/data", FS: disktest.New(), Manual: true, Now: func() time.Time { return now }})
	if err != nil {
		t.Fatal(err)
	}
	write := func(source metric.Source, job, name string, kind metric.Kind, start, age int64, v float64) {
		b := &metric.Batch{Source: source, Series: []metric.SeriesRow{{Labels: labels.FromStrings("__name__", name, "job", job)}}}
		b.Add(0, kind, start, now.UnixMilli()-age, v)
		if err := s.Append(b); err != nil {
			t.Fatal(err)
		}
	}
	write(metric.Scrape, "a", "with_start", metric.Cumulative, 5, 0, 1)
	write(metric.Scrape, "a", "without", metric.Cumulative, 0, 0, 1)
	write(metric.Scrape, "a", "gauge", metric.Plain, 0, 0, 1)
	write(metric.Scrape, "a", "gone", metric.Plain, 0, 0, metric.StaleMarker())
	write(metric.OTLP, "b", "shared", metric.Cumulative, 90_000, 20, 900)
	write(metric.OTLP, "b", "shared", metric.Cumulative, 10_000, 10, 1)
	write(metric.OTLP, "b", "shared", metric.Cumulative, 90_000, 0, 901)
	write(metric.RemoteWrite, "c", "future", metric.Plain, 0, -86_400_000, 1)

	describe := func() (text string) {
		for _, s := range List(s.Writers(), map[metric.Writer]string{{Job: "a", Source: metric.Scrape}: "text"}) {
			text += fmt.Sprintln(s.Job, s.Protocol, s.Format, s.Series, s.Counters, s.Reported, s.Advice != "")
			for _, p := range s.Problems {
				text += fmt.Sprintln("-", p.Reason, p.Count, p.Series)
			}
		}
		return text
	}
	want := `a scrape text 3 2 1 true
b otlp  1 1 1 false
- overlap 1 {__name__="shared", job="b"}
- other_writer 1 {__name__="shared", job="b"}
c remote_write  0 0 0 false
- too_new 1 {__name__="future", job="c"}
`
	if got := describe(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	now = now.Add(2 * time.Hour)
	if got := describe(); got != "a scrape text 3 2 1 true\nb otlp  1 1 1 false\n" {
		t.Errorf("two hours later, got\n%s", got)
	}
}

func TestEveryProblemHasAdvice(t *testing.T) {
	for reason := range metric.Reason(len(metric.Outcome{}.Counts)) {
		if reason.IsProblem() != (problemAdvice[reason] != "") {
			t.Errorf("%v: a problem is %v, and its advice %q", reason, reason.IsProblem(), problemAdvice[reason])
		}
	}
}
