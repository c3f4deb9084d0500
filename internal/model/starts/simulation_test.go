package starts_test

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts/startstest"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

var storiesEach = flag.Int("stories", 100, "how many stories the simulation tells of each behaviour")

// shape is the kind of metric whose count a story tells.
type shape int

const (
	counterShape shape = iota
	classicShape
	nativeShape
)

// countNames are the series that count the events of each shape.
var countNames = [...]string{counterShape: "events_total", classicShape: "sizes_count", nativeShape: "events"}

// telling is a story of one kind of metric.
type telling struct {
	*startstest.Story
	shape shape
	job   string
}

// blindCount is what a server that knows no starts makes of the reports: each fall is a restart.
func (x *telling) blindCount() (count float64) {
	for i := 1; i < len(x.Reports); i++ {
		before, r := x.Reports[i-1], x.Reports[i]
		count += r.Value
		if r.Value >= before.Value {
			count -= before.Value
		}
	}
	return count
}

// mostAllowed is the count that invents as much as a start-blind one. The restarts that that one misses
// hide as much of what it invents.
func (x *telling) mostAllowed() float64 {
	allowed := x.blindCount()
	for i := 1; i < len(x.Reports); i++ {
		if before, r := x.Reports[i-1], x.Reports[i]; r.Life > before.Life && r.Value >= before.Value {
			allowed += before.Value
		}
	}
	return max(x.Truth, allowed)
}

func (x *telling) batchOf(r startstest.Report) *metric.Batch {
	b := &metric.Batch{Source: x.Source}
	kind := metric.Cumulative
	if x.FromSDK {
		kind |= metric.SDK
	}
	add := func(family string, typ model.MetricType, more metric.Kind, value float64, series ...string) {
		row := b.Add(0, kind|more, r.Start, r.Time, value)
		b.Series = append(b.Series, metric.SeriesRow{
			Row: row, Labels: labels.FromStrings(append([]string{model.JobLabel, cmp.Or(x.job, "story"), model.MetricNameLabel}, series...)...),
			Metadata: &metric.Metadata{Family: family, Type: typ, Source: x.Source},
		})
	}
	quick := math.Floor(r.Value / 3)
	switch x.shape {
	case counterShape:
		add("events_total", model.MetricTypeCounter, 0, r.Value, "events_total")
	case classicShape:
		const follows = metric.Part | metric.Follows
		add("sizes", model.MetricTypeHistogram, metric.Part, quick, "sizes_bucket", model.BucketLabel, "1")
		add("sizes", model.MetricTypeHistogram, follows|metric.Count, r.Value, "sizes_bucket", model.BucketLabel, "+Inf")
		add("sizes", model.MetricTypeHistogram, follows|metric.Count, r.Value, "sizes_count")
		add("sizes", model.MetricTypeHistogram, follows|metric.Sum, 2*r.Value, "sizes_sum")
	case nativeShape:
		add("events", model.MetricTypeHistogram, 0, 0, "events")
		b.Histograms = []metric.HistogramRow{{Histogram: metric.Histogram{Float: &histogram.FloatHistogram{
			Count: r.Value, Sum: 2 * r.Value, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []float64{quick, r.Value - quick},
		}}}}
	}
	return b
}

func storeOptions() store.Options {
	return store.Options{Dir: "/data", FS: disktest.New(), Manual: true, Now: func() time.Time { return time.UnixMilli(startstest.Begins + 86_400_000) }}
}

func openStore(t *testing.T, options store.Options) *store.Store {
	s, err := store.Open(options)
	require.NoError(t, err)
	return s
}

// send stores the reports in their order of arrival. If shaken, the store is flushed and crashed now and then.
func (x *telling) send(t *testing.T, shaken bool) *store.Store {
	options := storeOptions()
	s := openStore(t, options)
	for _, r := range x.Arrivals() {
		require.NoError(t, s.Append(x.batchOf(r)))
		switch luck := x.IntN(12); {
		case shaken && luck == 0:
			require.NoError(t, s.Flush())
		case shaken && luck == 1:
			require.NoError(t, s.Sync())
			s = openStore(t, options)
		}
	}
	return s
}

var engine = query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute}})

// count adds up increase over adjacent windows that cover the story.
func (x *telling) count(t *testing.T, s *store.Store, name string, window time.Duration) (total float64) {
	from := time.UnixMilli(startstest.Begins - 10*60_000)
	q, err := engine.NewRangeQuery(t.Context(), s, nil, fmt.Sprintf("increase(%s[%dms])", name, window.Milliseconds()), from, from.Add(2*time.Hour), window)
	require.NoError(t, err)
	defer q.Close()
	matrix, err := q.Exec(t.Context()).Matrix()
	require.NoError(t, err)
	for _, series := range matrix {
		for _, p := range series.Floats {
			total += p.F
		}
		for _, p := range series.Histograms {
			total += p.H.Count
		}
	}
	return total
}

// tally is the errors of one way of counting, over the stories of a behaviour.
type tally struct {
	exact, doubled   int
	invented, missed float64
}

// add weighs each story alike, so that the fastest does not hide the others. An error counts up to the whole truth.
func (y *tally) add(count, truth float64) {
	share := min(1, math.Abs(count-truth)/max(truth, 1))
	switch {
	case count == truth:
		y.exact++
	case count > truth:
		y.invented += share
	default:
		y.missed += share
	}
	if count > 2*truth+100 {
		y.doubled++
	}
}

func (y *tally) columns(stories int) string {
	percent := func(v float64) float64 { return 100 * v / float64(stories) }
	return fmt.Sprintf("%.1f\t%.1f\t%.1f\t%.1f", percent(float64(y.exact)), percent(y.invented), percent(y.missed), percent(float64(y.doubled)))
}

// check holds a count against the promises, and returns it.
func (x *telling) check(t *testing.T, seed int, honest bool, name string) float64 {
	s := x.send(t, false)
	count, blind := x.count(t, s, countNames[x.shape], 2*time.Hour), x.blindCount()
	fail := func(what string) {
		t.Errorf("%s, seed %d, %+v, shape %d: %s: counted %.0f of %.0f, and start-blind %.0f\n%v", name, seed, x.Protocol, x.shape, what, count, x.Truth, blind, x.Story)
	}
	switch {
	case honest && (count > x.Truth || count < x.Truth-x.Hidden):
		fail("an honest source is miscounted")
	case !honest && !x.AtLimit && count > x.mostAllowed():
		fail("it invented more than a start-blind count")
	case x.shape == classicShape && x.count(t, s, "sizes_sum", 2*time.Hour) != 2*count:
		fail("the sum does not follow the count")
	}
	if seed%4 == 0 {
		if again := x.count(t, x.send(t, true), countNames[x.shape], 7*time.Minute); again != count {
			fail(fmt.Sprintf("through flushes and crashes, in short windows, it is %.0f", again))
		}
	}
	return count
}

// TestSimulatedSenders prints its table with -v.
func TestSimulatedSenders(t *testing.T) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "% of stories or of their events\texact\tinvented\tmissed\tdoubled\tblind: exact\tinvented\tmissed\tdoubled\tat a limit\t")
	row := func(name string, pick func(seed int) []*startstest.Behaviour) {
		var onset, blind tally
		stories, atLimit := 0, 0
		for seed := 0; stories < *storiesEach; seed++ {
			shown := pick(seed)
			x := &telling{Story: startstest.Tell(storetest.Seeded(seed), startstest.Protocols, shown...), shape: shape(seed % 3)}
			if x.Story == nil {
				continue
			}
			names, honest := []string{}, true
			for _, b := range shown {
				names, honest = append(names, b.Name), honest && b.Honest
			}
			count := x.check(t, seed, honest, strings.Join(names, " + "))
			onset.add(count, x.Truth)
			blind.add(x.blindCount(), x.Truth)
			stories++
			if count > x.mostAllowed() {
				atLimit++
			}
		}
		if shown := pick(0); len(shown) == 1 && !shown[0].Defeats && onset.doubled > 1+stories/33 {
			t.Errorf("%s: %d of %d stories count over twice their events", name, onset.doubled, stories)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%.1f\t\n", name, onset.columns(stories), blind.columns(stories), 100*float64(atLimit)/float64(stories))
	}

	for i := range startstest.Behaviours {
		b := &startstest.Behaviours[i]
		row(b.Name, func(int) []*startstest.Behaviour { return []*startstest.Behaviour{b} })
	}
	beginnings, changes := startstest.Mixes()
	for _, first := range beginnings {
		row(first.Name+" + any other", func(seed int) []*startstest.Behaviour {
			return []*startstest.Behaviour{first, changes[seed%len(changes)]}
		})
	}
	require.NoError(t, table.Flush())
	t.Log("\n" + text.String())
}
