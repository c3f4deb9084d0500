package starts_test

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

var storiesEach = flag.Int("stories", 100, "how many stories the simulation tells of each behaviour")

// protocol is a way in, with what its sender knows.
type protocol struct {
	source             metric.Source
	hasStarts, fromSDK bool
}

var protocols = []protocol{
	{metric.Scrape, true, false}, {metric.Scrape, false, false},
	{metric.OTLP, true, false}, {metric.OTLP, true, true},
	{metric.RemoteWrite, true, false}, {metric.RemoteWrite, false, false},
}

// shape is the kind of metric whose count a story tells.
type shape int

const (
	counterShape shape = iota
	classicShape
	nativeShape
)

// telling is a story with its way in.
type telling struct {
	story
	protocol
	shape shape
}

// tell makes up a story that shows all of some behaviours.
func tell(seed int, shown ...*behaviour) (*telling, bool) {
	r := storetest.Seeded(seed)
	const slowest, fastest = 1.0 / oneDay, 1000.0
	x := &telling{shape: shape(r.IntN(3))}
	x.story = story{
		Rand: r, pace: slowest * math.Pow(fastest/slowest, r.Float64()),
		interval: []int64{10_000, 15_000, 30_000, 60_000}[r.IntN(4)], length: 30 + r.IntN(30),
	}
	fits := func(b *behaviour) bool { return b.needs == nil || b.needs(&x.story) }
	for _, i := range r.Perm(len(protocols)) {
		x.protocol = protocols[i]
		x.story.hasStarts, x.story.fromSDK, x.isScraped = x.protocol.hasStarts, x.protocol.fromSDK, x.source == metric.Scrape
		if !slices.ContainsFunc(shown, func(b *behaviour) bool { return !fits(b) }) {
			x.unfold(shown)
			return x, true
		}
	}
	return nil, false
}

func (x *telling) unfold(shown []*behaviour) {
	if shown[0].begin != nil {
		shown[0].begin(&x.story)
	} else {
		x.run(program{})
	}
	x.allowForReturns()
	for _, b := range shown {
		if b.change != nil {
			b.change(&x.story)
			slices.SortStableFunc(x.reports, func(a, b report) int { return cmp.Compare(a.time, b.time) })
		}
	}
}

// blindCount is what a server that knows no starts makes of the reports: each fall is a restart.
func (x *telling) blindCount() (count float64) {
	for i := 1; i < len(x.reports); i++ {
		before, r := x.reports[i-1], x.reports[i]
		count += r.value
		if r.value >= before.value {
			count -= before.value
		}
	}
	return count
}

// mostAllowed is the count that invents as much as a start-blind one. The restarts that that one misses
// hide as much of what it invents.
func (x *telling) mostAllowed() float64 {
	allowed := x.blindCount()
	for i := 1; i < len(x.reports); i++ {
		if before, r := x.reports[i-1], x.reports[i]; r.life > before.life && r.value >= before.value {
			allowed += before.value
		}
	}
	return max(x.truth, allowed)
}

func (x *telling) batchOf(r report) *metric.Batch {
	b := &metric.Batch{Source: x.source}
	kind := metric.Cumulative
	if x.protocol.fromSDK {
		kind |= metric.SDK
	}
	if !x.protocol.hasStarts {
		r.start = 0
	}
	add := func(name string, more metric.Kind, value float64) {
		row := b.Add(0, kind|more, r.start, r.time, value)
		b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: labels.FromStrings("__name__", name)})
	}
	quick := math.Floor(r.value / 3)
	switch x.shape {
	case counterShape:
		add("events", 0, r.value)
	case classicShape:
		add("quick", metric.Part, quick)
		add("events", metric.Part|metric.Follows|metric.Count, r.value)
		add("twice", metric.Part|metric.Follows|metric.Sum, 2*r.value)
	case nativeShape:
		add("events", 0, 0)
		b.Histograms = []metric.HistogramRow{{Histogram: metric.Histogram{Float: &histogram.FloatHistogram{
			Count: r.value, Sum: 2 * r.value, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []float64{quick, r.value - quick},
		}}}}
	}
	return b
}

// send stores the reports in their order of arrival. If shaken, the store is flushed and crashed now and then.
func (x *telling) send(t *testing.T, shaken bool) *store.Store {
	options := store.Options{Dir: "/data", FS: disktest.New(), Manual: true, Now: func() time.Time { return time.UnixMilli(storyBegins + oneDay) }}
	s, err := store.Open(options)
	require.NoError(t, err)
	arrivals := slices.Clone(x.reports)
	slices.SortStableFunc(arrivals, func(a, b report) int { return cmp.Compare(a.time+a.lateBy, b.time+b.lateBy) })
	for _, r := range arrivals {
		require.NoError(t, s.Append(x.batchOf(r)))
		switch luck := x.IntN(12); {
		case shaken && luck == 0:
			require.NoError(t, s.Flush())
		case shaken && luck == 1:
			require.NoError(t, s.Sync())
			s, err = store.Open(options)
			require.NoError(t, err)
		}
	}
	return s
}

var engine = query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute}})

// count adds up increase over adjacent windows that cover the story.
func (x *telling) count(t *testing.T, s *store.Store, name string, window time.Duration) (total float64) {
	from := time.UnixMilli(storyBegins - 10*60_000)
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
	if count > 2*truth {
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
	count, blind := x.count(t, s, "events", 2*time.Hour), x.blindCount()
	fail := func(what string) {
		t.Errorf("%s, seed %d, %+v, shape %d: %s: counted %.0f of %.0f, and start-blind %.0f\n%v", name, seed, x.protocol, x.shape, what, count, x.truth, blind, x)
	}
	switch {
	case honest && (count > x.truth || count < x.truth-x.hidden):
		fail("an honest source is miscounted")
	case !honest && !x.atLimit && count > x.mostAllowed():
		fail("it invented more than a start-blind count")
	case x.shape == classicShape && x.count(t, s, "twice", 2*time.Hour) != 2*count:
		fail("the sum does not follow the count")
	}
	if seed%4 == 0 {
		if again := x.count(t, x.send(t, true), "events", 7*time.Minute); again != count {
			fail(fmt.Sprintf("through flushes and crashes, in short windows, it is %.0f", again))
		}
	}
	return count
}

func (x *telling) String() string {
	var text strings.Builder
	for i, r := range x.reports {
		if i == 0 || r.start != x.reports[i-1].start {
			fmt.Fprintf(&text, "(from %d) ", r.start-storyBegins)
		}
		fmt.Fprintf(&text, "%d:%.0f ", r.time-storyBegins, r.value)
	}
	return text.String()
}

// TestSimulatedSenders prints its table with -v.
func TestSimulatedSenders(t *testing.T) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "% of stories or of their events\texact\tinvented\tmissed\tdoubled\tblind: exact\tinvented\tmissed\tdoubled\tat a limit\t")
	row := func(name string, pick func(seed int) []*behaviour) {
		var onset, blind tally
		stories, atLimit := 0, 0
		for seed := 0; stories < *storiesEach; seed++ {
			shown := pick(seed)
			x, ok := tell(seed, shown...)
			if !ok {
				continue
			}
			names, honest := []string{}, true
			for _, b := range shown {
				names, honest = append(names, b.name), honest && b.honest
			}
			count := x.check(t, seed, honest, strings.Join(names, " + "))
			onset.add(count, x.truth)
			blind.add(x.blindCount(), x.truth)
			stories++
			if count > x.mostAllowed() {
				atLimit++
			}
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%.1f\t\n", name, onset.columns(stories), blind.columns(stories), 100*float64(atLimit)/float64(stories))
	}

	var beginnings, changes []*behaviour
	for i := range behaviours {
		b := &behaviours[i]
		row(b.name, func(int) []*behaviour { return []*behaviour{b} })
		if b.begin != nil && b.honest && b.needs == nil {
			beginnings = append(beginnings, b)
		} else if b.change != nil {
			changes = append(changes, b)
		}
	}
	for _, first := range beginnings {
		row(first.name+" + any other", func(seed int) []*behaviour { return []*behaviour{first, changes[seed%len(changes)]} })
	}
	require.NoError(t, table.Flush())
	t.Log("\n" + text.String())
}
