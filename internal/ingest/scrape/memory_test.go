package scrape

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// slowly leaves time for large pages on a busy machine.
const slowly = "scrape_interval: 1s"

func widePage(name string, series int) string {
	var page strings.Builder
	for i := range series {
		fmt.Fprintf(&page, "%s{i=\"%d\"} 1\n", name, i)
	}
	return page.String()
}

func TestPageBeyondTheBudgetFailsAlone(t *testing.T) {
	memory := budget.New(8 << 20)
	r := newRigWithin(t, memory)
	huge := newSite(t, widePage("wide", 50_000))
	r.apply(huge.job("huge", slowly), newSite(t, "a 1\n").job("small", ""))
	require.Contains(t, r.awaitError("huge", "of 8 MiB"), "more memory")
	r.awaitValue(`up{job="huge"}`, 0)
	r.awaitMore("a", 2)
	require.Empty(t, r.series("wide"))
	require.NotZero(t, testutil.ToFloat64(r.env.metrics.failures.WithLabelValues("memory_limit")))

	huge.show(widePage("wide", 5))
	r.awaitValue(`up{job="huge"}`, 1)
	r.shutDown()
	require.Zero(t, memory.Reserved())
}

func TestTargetsTakeTurnsAtMemory(t *testing.T) {
	memory := budget.New(64 << 20)
	r := newRigWithin(t, memory)
	other := memory.Reserve()
	other.Force(memory.Limit())
	var asked atomic.Int64
	large, page := newSite(t, ""), widePage("wide", 5000)
	large.answer(func(w http.ResponseWriter, request *http.Request) {
		asked.Add(1)
		textPage(page)(w, request)
	})
	r.apply(large.job("large", slowly), newSite(t, "a 1\n").job("small", ""))
	r.awaitError("large", "raise scrape_timeout")
	r.awaitMore("a", 2)

	before := asked.Load()
	r.await("another request", func() bool { return asked.Load() > before })
	other.Release()
	r.awaitValue(`wide{i="4999"}`, 1)
}

func TestLargeTargetGoesOnWhenMemoryFills(t *testing.T) {
	const series = 20_000
	memory := budget.New(32 << 20)
	r := newRigWithin(t, memory)
	padded := widePage("wide", series) + strings.Repeat("# padding\n", 300_000)
	s := newSite(t, padded)
	r.apply(s.job("known", slowly))
	r.awaitValue("up", 1)
	r.await("the layout being charged", func() bool { return memory.Used() > 50*series })

	memory.Charge(memory.Limit())
	r.apply(s.job("known", slowly), s.job("new", slowly))
	r.awaitError("new", "near its memory limit")
	s.show(strings.Replace(padded, " 1\n", " 2\n", 1))
	r.awaitValue(`wide{job="known",i="0"}`, 2)
}

func TestRefusedSeriesShowOnTheTarget(t *testing.T) {
	r := newRig(t)
	r.store.SetLimits(store.Limits{MaxSeries: 1})
	var named atomic.Int64
	r.inject(func(b *metric.Batch) error {
		if len(b.Series) > 0 {
			named.Store(int64(len(b.Series)))
		}
		return nil
	})
	r.apply(newSite(t, widePage("wide", 3000)).job("app", slowly))
	r.awaitError("app", "max_series")
	r.await("most being withheld", func() bool { return named.Load() == 1000 })
	r.awaitMore("up", 1)
	r.awaitError("app", "new series were not stored")

	r.store.SetLimits(store.Limits{})
	r.awaitValue(`wide{i="2999"}`, 1)
}

func TestNoRoomForNewSeriesShowsOnTheTarget(t *testing.T) {
	memory := budget.New(64 << 20)
	r := newRigWithin(t, memory)
	s := newSite(t, "a 1\n")
	r.apply(s.job("app", ""))
	r.awaitValue("a", 1)
	memory.Charge(memory.Limit())
	s.show("b 2\na 2\n")
	require.Contains(t, r.awaitError("app", "1 new series were not stored"), "more memory")
	r.awaitValue("a", 2)
	require.Empty(t, r.series("b"))
}

func TestBodyIsHeldOnlyWithinTheBudget(t *testing.T) {
	page := bytes.Repeat([]byte("requests_total 1\n"), 1_500_000)
	for encoding, sent := range map[string][]byte{"": page, "gzip": gzipped(page, gzip.BestSpeed, "")} {
		for limit, fits := range map[int64]bool{8 << 20: false, 40 << 20: false, 80 << 20: true} {
			f := fetcher{memory: &memory{budget: budget.New(limit)}}
			f.memory.begin(t.Context(), false)
			response := &http.Response{Header: http.Header{"Content-Encoding": {encoding}}, Body: io.NopCloser(bytes.NewReader(sent))}
			got, _, err := f.read(response, maxPageBytes)
			if fits {
				require.NoError(t, err)
				require.EqualValues(t, cap(*got), f.memory.budget.Reserved())
				f.memory.giveBack(got)
			} else {
				require.ErrorIs(t, err, budget.ErrNoMemory)
			}
			require.Zero(t, f.memory.budget.Reserved(), "%q within %d", encoding, limit)
		}
	}
}

func TestPageThatShrankIsRead(t *testing.T) {
	m := &memory{budget: budget.New(8 << 20)}
	m.begin(t.Context(), false)
	page, _, err := defaultHolding.read(m, strings.NewReader("a 1\n"), 100<<20, maxPageBytes)
	require.NoError(t, err)
	require.Equal(t, "a 1\n", string(*page))
}
