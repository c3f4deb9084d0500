package starts_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/api/federate"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts/startstest"
	"github.com/onset-metrics/onset/internal/store"
)

// federation is a store that scrapes another's federation page.
type federation struct {
	from   http.Handler
	accept string
	reader *page.Reader
	to     *store.Store
}

// federateFrom must run in a synctest bubble, whose clock it sets to after the stories.
func federateFrom(t *testing.T, from *store.Store, accept string, policy metric.StartPolicy) *federation {
	time.Sleep(time.Until(time.UnixMilli(startstest.Begins).Add(2 * time.Hour)))
	return &federation{
		from:   federate.NewHandler(federate.Options{Store: from, Parser: parser.NewParser(parser.Options{}), Lookback: 3 * time.Hour, ExternalLabels: labels.EmptyLabels}),
		accept: accept,
		reader: page.NewReader(page.Settings{
			HonorLabels: true, HonorTimestamps: true, InferStarts: true, NativeHistograms: true, Validation: model.UTF8Validation, Policy: policy,
		}),
		to: openStore(t, storeOptions()),
	}
}

func (f *federation) scrape(t *testing.T) {
	request, reply := httptest.NewRequest(http.MethodGet, `/federate?match[]={job!=""}`, http.NoBody), httptest.NewRecorder()
	request.Header.Set("Accept", f.accept)
	request.Header.Set("User-Agent", "Onset/1.0")
	f.from.ServeHTTP(reply, request)

	time.Sleep(time.Second)
	b := &metric.Batch{Source: metric.Scrape}
	_, err := f.reader.Read(b, reply.Body.Bytes(), reply.Header().Get("Content-Type"), time.Now().UnixMilli())
	require.NoError(t, err)
	b.Settled = metric.IsSettled(reply.Header())
	require.NoError(t, f.to.Append(b))
	f.reader.Commit(b)
}

const openMetrics2 = "application/openmetrics-text;version=2.0.0"

// isBeyondFederation reports whether a story runs into a limit that docs/federation.md lists.
func (x *telling) isBeyondFederation() bool {
	shows := func(behaviour string) bool { return strings.Contains(x.job, behaviour) }
	isLate := slices.ContainsFunc(x.Reports, func(r startstest.Report) bool { return r.LateBy != 0 })
	mayPassForDeltas := x.Source == metric.RemoteWrite && shows("start is the last report")
	hasLinesWithOneStart := shows("workers with one start") || shows("garbage")
	return isLate || mayPassForDeltas || hasLinesWithOneStart || x.FromSDK && shows("boot time drifts")
}

func TestAFederatingServerCountsTheSame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		jobs, stories := storiesOfAll(*storiesEach / 8)
		jobs = slices.DeleteFunc(jobs, func(job string) bool { return stories[job].isBeyondFederation() })
		first := openStore(t, storeOptions())
		second := federateFrom(t, first, openMetrics2, metric.Weigh)
		sendInTurns(t, first, jobs, stories, func() { second.scrape(t) })
		requireSameCounts(t, first, []*link{{name: "federation", to: second.to}}, stories)
	})
}

func TestAFederatedSeriesThatReturnsFromAnotherNameIsNotCountedAgain(t *testing.T) {
	for _, accept := range []string{openMetrics2, "application/openmetrics-text;version=1.0.0", "text/plain"} {
		for _, start := range []int64{0, startstest.Begins - 86_400_000} {
			// A scraper that takes every third sample misses the one with which the series returns.
			for _, every := range []int{1, 3} {
				t.Run(fmt.Sprint(accept, start, every), func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) { federateAReturn(t, accept, start, every) })
				})
			}
		}
	}
}

func federateAReturn(t *testing.T, accept string, start int64, every int) {
	first := openStore(t, storeOptions())
	weighing, trusting := federateFrom(t, first, accept, metric.Weigh), federateFrom(t, first, accept, metric.Trust)
	at := func(i int) int64 { return startstest.Begins + int64(i)*15_000 }
	const leaves, returns, last = 4, 10, 18
	for i := range last + 1 {
		var shown metric.Page
		if i == returns {
			shown = metric.Page{Relabelled: true, CountedUntil: at(i - 1)}
		}
		if i < leaves || i >= returns {
			require.NoError(t, first.Append(pageBatch("shop", shown, start, at(i), float64(50_000+100*i))))
		}
		if i%every == 0 {
			weighing.scrape(t)
			trusting.scrape(t)
		}
	}
	const before = 100 * (leaves - 1)
	seenAgain := (returns + every - 1) / every * every
	require.EqualValues(t, before+100*(last-returns), total(t, first, "shop"))
	require.EqualValues(t, before+100*(last-seenAgain), total(t, weighing.to, "shop"))
	require.EqualValues(t, 100*last, total(t, trusting.to, "shop"), "trust believes the rise, and must not take the notice for a restart")
}
