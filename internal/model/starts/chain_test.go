package starts_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/otlpexport"
	"github.com/onset-metrics/onset/internal/follow/export/rwexport"
	"github.com/onset-metrics/onset/internal/ingest/otlp"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/ingest/remotewrite"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts/startstest"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// link is an export from one store to the receiver of another.
type link struct {
	name     string
	follower metric.Follower
	protocol export.Protocol
	to       *store.Store
}

// exportSettings configures each protocol, for a URL.
var exportSettings = map[string]string{
	"otlp":         "onset: {otlp_export: [{name: d, endpoint: '%s/otlp', compression: none}]}",
	"remote-write": "remote_write: [{url: '%s/write', protobuf_message: io.prometheus.write.v2.Request, queue_config: {max_samples_per_send: 100000}}]",
}

// linksFrom exports what a store takes from now on, by each protocol to a store of its own.
func linksFrom(t *testing.T, from *store.Store, title string) (links []*link) {
	for protocol, settings := range exportSettings {
		l := &link{name: title + "-" + protocol, to: openStore(t, storeOptions())}
		gate := push.NewGate(1<<30, nil)
		written, err := remotewrite.NewHandler(remotewrite.Options{Store: l.to, Gate: gate})
		require.NoError(t, err)
		routes := http.NewServeMux()
		routes.Handle("/write", written)
		routes.Handle("/otlp", otlp.New(otlp.Options{Store: l.to, Gate: gate}))
		server := httptest.NewServer(routes)
		t.Cleanup(server.Close)

		c, err := config.Load(fmt.Appendf(nil, settings, server.URL), ".", config.Defaults{}, nil)
		require.NoError(t, err)
		l.protocol, err = slices.Concat(otlpexport.Destinations(c, "test"), rwexport.Destinations(c, "test"))[0].Open()
		require.NoError(t, err)
		t.Cleanup(l.protocol.Close)
		require.NoError(t, l.protocol.Restore(nil))
		l.follower, err = from.Follow(l.name)
		require.NoError(t, err)
		links = append(links, l)
	}
	return links
}

// deliver sends all that the log holds, as one round.
func (l *link) deliver(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for {
		record, err := l.follower.Next(ended)
		if err != nil {
			require.ErrorIs(t, err, context.Canceled)
			break
		}
		l.protocol.Add(record)
	}
	for _, request := range slices.Concat(l.protocol.Take().Lanes...) {
		reply := l.protocol.Send(t.Context(), request)
		require.NoError(t, reply.Err, l.name)
	}
}

// increments returns what each series adds in each minute.
func increments(t *testing.T, s *store.Store) map[string]map[int64]float64 {
	all := map[string]map[int64]float64{}
	from := time.UnixMilli(startstest.Begins - 10*60_000)
	for _, name := range []string{"events_total", "events", "sizes_count", "sizes_sum", "sizes_bucket"} {
		q, err := engine.NewRangeQuery(t.Context(), s, nil, "sum by (job, le) (increase("+name+"[1m]))", from, from.Add(80*time.Minute), time.Minute)
		require.NoError(t, err)
		matrix, err := q.Exec(t.Context()).Matrix()
		require.NoError(t, err)
		for _, series := range matrix {
			points := slices.Clone(series.Floats)
			for _, p := range series.Histograms {
				points = append(points, promql.FPoint{T: p.T, F: p.H.Count})
			}
			added := map[int64]float64{}
			for _, p := range points {
				if p.F != 0 {
					added[p.T-startstest.Begins] = p.F
				}
			}
			all[series.Metric.Get(model.JobLabel)+"/"+name+series.Metric.Get(model.BucketLabel)] = added
		}
		q.Close()
	}
	return all
}

// total is what the counter of a job adds in all.
func total(t *testing.T, s *store.Store, job string) (sum float64) {
	for _, added := range increments(t, s)[job+"/events_total"] {
		sum += added
	}
	return sum
}

// sendInTurns stores the next report of each story, calls afterTurn, and so on until all are told.
func sendInTurns(t *testing.T, s *store.Store, jobs []string, stories map[string]*telling, afterTurn func()) {
	arrivals, longest := map[string][]startstest.Report{}, 0
	for _, job := range jobs {
		arrivals[job] = stories[job].Arrivals()
		longest = max(longest, len(arrivals[job]))
	}
	for i := range longest {
		for _, job := range jobs {
			if i < len(arrivals[job]) {
				require.NoError(t, s.Append(stories[job].batchOf(arrivals[job][i])))
			}
		}
		afterTurn()
	}
}

// storiesOfAll tells some stories of each behaviour, and of each mix. They are keyed by a name for their job.
func storiesOfAll(each int) (jobs []string, stories map[string]*telling) {
	stories = map[string]*telling{}
	tell := func(n int, shown ...*startstest.Behaviour) {
		for range n {
			seed := len(jobs)
			job := fmt.Sprint("seed ", seed)
			for _, b := range shown {
				job += ", " + b.Name
			}
			x := &telling{Story: startstest.Tell(storetest.Seeded(seed), startstest.Protocols, shown...), shape: shape(seed % 3), job: job}
			if x.Story != nil {
				jobs, stories[job] = append(jobs, job), x
			}
		}
	}
	for i := range startstest.Behaviours {
		tell(each, &startstest.Behaviours[i])
	}
	beginnings, changes := startstest.Mixes()
	for _, first := range beginnings {
		for _, change := range changes {
			tell(max(each/6, 1), first, change)
		}
	}
	return jobs, stories
}

// requireSameCounts compares a second server's increments with the first's.
func requireSameCounts(t *testing.T, first *store.Store, links []*link, stories map[string]*telling) {
	want := increments(t, first)
	require.NotEmpty(t, want)
	for _, l := range links {
		got, wrong := increments(t, l.to), 0
		for series, added := range want {
			if fmt.Sprint(got[series]) == fmt.Sprint(added) {
				continue
			}
			wrong++
			if wrong <= 3 {
				t.Errorf("%s: %s adds\n%v, and at the first server\n%v", l.name, series, got[series], added)
				job, _, _ := strings.Cut(series, "/")
				if x := stories[job]; x != nil {
					t.Logf("%+v %v", x.Protocol, x.Story)
				}
			}
		}
		if wrong > 0 {
			t.Errorf("%s: %d of %d series differ", l.name, wrong, len(want))
		}
	}
}

func TestASecondServerCountsTheSame(t *testing.T) {
	jobs, stories := storiesOfAll(*storiesEach / 8)
	pools := *storiesEach
	for seed := range pools {
		job := fmt.Sprint("pool ", seed)
		jobs, stories[job] = append(jobs, job), &telling{Story: racingWorkers(storetest.Seeded(seed)), shape: shape(seed % 3), job: job}
	}
	first := openStore(t, storeOptions())
	links, backlogged := linksFrom(t, first, "prompt"), linksFrom(t, first, "backlogged")
	// Rounds of several reports let remote write send a late sample after newer ones.
	luck := storetest.Seeded(0)
	sendInTurns(t, first, jobs, stories, func() {
		require.NoError(t, first.Sync())
		for _, l := range links {
			if luck.IntN(3) == 0 {
				l.deliver(t)
			}
		}
	})
	links = append(links, backlogged...)
	for _, l := range links {
		l.deliver(t)
	}
	requireSameCounts(t, first, links, stories)
}

// racingWorkers is an SDK's forked workers, which have like values, report at once, and overtake each other.
func racingWorkers(r *rand.Rand) *startstest.Story {
	s := &startstest.Story{Rand: r, Protocol: startstest.Protocol{Source: metric.OTLP, HasStarts: true, FromSDK: true}}
	most := []int{1, 5, 300}[r.IntN(3)]
	for range 4 {
		start := startstest.Begins + r.Int64N(12)
		report := startstest.Report{Start: start, Time: start + r.Int64N(3)}
		for range 10 {
			report.Value += float64(1 + r.IntN(most))
			report.LateBy = r.Int64N(40)
			s.Reports = append(s.Reports, report)
			report.Time += 50 + r.Int64N(20)
		}
	}
	return s
}

// pageBatch is one scrape of a counter, on a page that gives the start of its process.
func pageBatch(job string, page metric.Page, start, time int64, value float64) *metric.Batch {
	b := &metric.Batch{Source: metric.Scrape, Page: page}
	b.Add(0, metric.Cumulative, start, time, value)
	b.Series = []metric.SeriesRow{{
		Labels:   labels.FromStrings(model.MetricNameLabel, "events_total", model.JobLabel, job),
		Metadata: &metric.Metadata{Family: "events_total", Type: model.MetricTypeCounter},
	}}
	return b
}

// The second server never sees the page, so it has to take the first one's word.
func TestASecondServerCountsByTheFirstOnesPages(t *testing.T) {
	const old, interval, scrapes = startstest.Begins - 86_400_000, 15_000, 12
	at := func(i int) int64 { return startstest.Begins + int64(i)*interval }
	since := func(i, first int, before, after int64) int64 {
		if i < first {
			return before
		}
		return after
	}
	// Each gives a scrape's start, value and start of the process.
	targets := map[string]struct {
		scrape func(i int) (start, value, process int64)
		want   float64
	}{
		"sets a small counter": {func(i int) (int64, int64, int64) {
			return since(i, 1, old, at(i)-200-int64(i%3)*900), int64(3 + i), old
		}, 11},
		"restarts to just below": {func(i int) (int64, int64, int64) {
			return 0, since(i, 6, 5000, 4900) + int64(10*i), since(i, 6, old, at(6)-500)
		}, 50 + 4960 + 50},
		"is behind a load balancer": {func(i int) (int64, int64, int64) {
			return 0, []int64{40_000, 100_000, 5_000}[i%3] + int64(10*i), old - int64(i%3)*50_000
		}, 3 * 90},
	}
	first := openStore(t, storeOptions())
	links := linksFrom(t, first, "prompt")
	for job, target := range targets {
		var page metric.Page
		for i := range scrapes {
			start, value, process := target.scrape(i)
			page.ProcessStart = process
			require.NoError(t, first.Append(pageBatch(job, page, start, at(i), float64(value))))
			page.Previous, page.PreviousProcessStart = at(i), process
		}
	}
	require.NoError(t, first.Sync())
	for _, l := range links {
		l.deliver(t)
	}
	for job, target := range targets {
		require.Equal(t, target.want, total(t, first, job), job)
	}
	requireSameCounts(t, first, links, nil)
}

// A destination that is added later must not count from a start that was doubted before.
func TestALaterDestinationBeginsWithTheSettledStart(t *testing.T) {
	const old, renewed = startstest.Begins - 86_400_000, startstest.Begins + 40_000
	first := openStore(t, storeOptions())
	var links []*link
	for i, start := range []int64{old, old, old, renewed, renewed, renewed} {
		if i == 4 {
			links = linksFrom(t, first, "later")
		}
		require.NoError(t, first.Append(pageBatch("mirror", metric.Page{}, start, startstest.Begins+int64(i)*15_000, float64(73_000_000+10*i))))
		require.NoError(t, first.Sync())
	}
	for _, l := range links {
		l.deliver(t)
		require.Equal(t, map[int64]float64{120_000: 10}, increments(t, l.to)["mirror/events_total"], l.name)
	}
}
