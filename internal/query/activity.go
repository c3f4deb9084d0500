package query

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/prometheus/util/stats"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/format/redact"
)

const (
	// Of each of the last recentMinutes, the maxCostliest slowest queries are kept, and as many that took most memory.
	recentMinutes, maxCostliest = 15, 20
	// maxShownBytes is where a query's text or error is cut.
	maxShownBytes = 2000
)

// The states of a query.
const (
	queued           = "queued"
	running          = "running"
	waitingForMemory = "waitingForMemory"
	replying         = "replying"
	done             = "done"
	failed           = "failed"
)

// Activity is what the engine is doing, and the costliest that it has done lately.
type Activity struct {
	// Active has the oldest query first. The other two have the costliest first.
	Active  []Report  `json:"active"`
	Slowest []*Report `json:"slowest"`
	Largest []*Report `json:"largest"`
}

// Report describes one query.
type Report struct {
	Query string `json:"query"`
	// Start, End and Step are in seconds, as the API takes them. An instant query has no step.
	Start  float64        `json:"start"`
	End    float64        `json:"end"`
	Step   float64        `json:"step"`
	Origin map[string]any `json:"origin,omitempty"`

	State string    `json:"state"`
	Began time.Time `json:"began"`
	// Seconds is all of its time, and WaitedSeconds the part in which it waited for a slot or for memory.
	Seconds       float64 `json:"seconds"`
	WaitedSeconds float64 `json:"waitedSeconds"`
	// WaitedSeconds, Series and Samples are known once it has been evaluated.
	Series    int64  `json:"series"`
	Samples   int64  `json:"samples"`
	PeakBytes int64  `json:"peakBytes"`
	Error     string `json:"error,omitempty"`
}

func byWork(a, b *Report) int {
	return cmp.Compare(b.Seconds-b.WaitedSeconds, a.Seconds-a.WaitedSeconds)
}

func byMemory(a, b *Report) int { return cmp.Compare(b.PeakBytes, a.PeakBytes) }

// progress is a query that has begun and is not closed.
type progress struct {
	report  Report
	account *budget.Account
}

func (p *progress) now() Report {
	report := p.report
	report.Seconds, report.PeakBytes = time.Since(report.Began).Seconds(), p.account.Peak()
	if p.account.IsWaiting() {
		report.State = waitingForMemory
	}
	return report
}

// activity follows all queries, in bounded memory.
type activity struct {
	// mu protects all fields, and the report of each progress.
	mu     sync.Mutex
	active map[*progress]struct{}
	// recent is indexed by the minute in which queries ended.
	recent [recentMinutes]costliest
}

// costliest are the queries of one minute.
type costliest struct {
	minute           uint64
	slowest, largest []*Report
}

func (a *activity) begin(q *Query, from origin) *progress {
	p := &progress{account: q.account, report: Report{
		Query: shortened(q.text), Origin: from, State: queued, Began: time.Now(),
		Start: float64(q.statement.Start.UnixMilli()) / 1000, End: float64(q.statement.End.UnixMilli()) / 1000, Step: q.statement.Interval.Seconds(),
	}}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.active == nil {
		a.active = map[*progress]struct{}{}
	}
	a.active[p] = struct{}{}
	return p
}

func (a *activity) admitted(p *progress) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p.report.State = running
}

func (a *activity) evaluated(p *progress, statistics *stats.Statistics, err error) {
	state, message := replying, ""
	if err != nil {
		// The error of a remote_read server may quote its URL.
		state, message = failed, shortened(redact.Text(err.Error()))
	}
	forMemory, _ := p.account.Outcome()
	a.mu.Lock()
	defer a.mu.Unlock()
	p.report.State, p.report.Error = state, message
	p.report.WaitedSeconds = forMemory.Seconds() + statistics.Timers.GetTimer(stats.ExecQueueTime).Duration()
	p.report.Series, p.report.Samples = statistics.Samples.TotalSeries, statistics.Samples.SamplesRead
}

func (a *activity) finish(p *progress) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.active, p)
	report := p.now()
	if report.State != failed {
		report.State = done
	}
	minute := currentMinute()
	latest := &a.recent[minute%recentMinutes]
	if latest.minute != minute {
		*latest = costliest{minute: minute}
	}
	latest.slowest = ranked(latest.slowest, &report, byWork)
	latest.largest = ranked(latest.largest, &report, byMemory)
}

func currentMinute() uint64 { return uint64(time.Now().Unix()) / 60 }

// ranked adds a report to the costliest. They keep one run of each text, or a dashboard would fill the list.
func ranked(list []*Report, report *Report, order func(a, b *Report) int) []*Report {
	place, _ := slices.BinarySearchFunc(list, report, order)
	same := slices.IndexFunc(list, func(other *Report) bool { return other.Query == report.Query })
	if place == maxCostliest || same >= 0 && same < place {
		return list
	}
	if same >= 0 {
		list = slices.Delete(list, same, same+1)
	}
	list = slices.Insert(list, place, report)
	return slices.Delete(list, min(len(list), maxCostliest), len(list))
}

// shortened returns a copy, so that a report does not keep a whole request in memory.
func shortened(text string) string {
	if len(text) <= maxShownBytes {
		return strings.Clone(text)
	}
	return strings.ToValidUTF8(text[:maxShownBytes], "") + "…"
}

// Activity lists the queries in progress, and the costliest of the last quarter of an hour.
func (e *Engine) Activity() Activity {
	a := &e.activity
	a.mu.Lock()
	defer a.mu.Unlock()
	active := make([]Report, 0, len(a.active))
	for p := range a.active {
		active = append(active, p.now())
	}
	slices.SortFunc(active, func(a, b Report) int { return a.Began.Compare(b.Began) })

	slowest, largest := []*Report{}, []*Report{}
	for _, each := range a.recent {
		if each.minute+recentMinutes <= currentMinute() {
			continue
		}
		for _, report := range each.slowest {
			slowest = ranked(slowest, report, byWork)
		}
		for _, report := range each.largest {
			largest = ranked(largest, report, byMemory)
		}
	}
	return Activity{Active: active, Slowest: slowest, Largest: largest}
}
