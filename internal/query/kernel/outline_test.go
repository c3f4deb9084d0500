package kernel

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

const (
	minute = 60_000
	hour   = 60 * minute
	day    = 24 * hour
	epoch  = 640 * 32 * day
)

// source is a made-up sender of one series.
type source struct {
	name             string
	kind             metric.Kind
	interval, jitter int64
	// hasStarts is whether it reports starts, and rarity is one in how many samples is odd, in one of its ways.
	hasStarts bool
	rarity    int
	ways      []oddity
	// unit is what values are multiples of.
	unit float64

	next, start, previous int64
	value                 float64
	late                  []reported
}

type reported struct {
	kind        metric.Kind
	start, time int64
	value       float64
	fingerprint uint32
	histogram   metric.Histogram
}

type oddity int

const (
	restarts oddity = iota
	restartsHigher
	dips
	movesStart
	pauses
	comesLate
	changesKind
	sharesTime
	goesStale
	sendsHistogram
	sendsExtreme
	sendsNaN
	oddities
)

func newSource(luck *rand.Rand, number int) *source {
	s := &source{
		name:      fmt.Sprintf("s%d_total", number),
		kind:      pick(luck, metric.Cumulative, metric.Cumulative, metric.Plain, metric.Interval),
		interval:  pick[int64](luck, 15_000, 30_000, minute, minute, 4*minute),
		jitter:    pick[int64](luck, 1, 1, 50),
		hasStarts: luck.IntN(4) > 0, rarity: pick(luck, 100, 1500, 4000), unit: pick(luck, 1, 1, 0.01, 0),
		next: epoch + pick(luck, 0, 0, luck.Int64N(minute)), start: epoch - hour,
	}
	s.previous = s.next - s.interval
	for range 1 + luck.IntN(3) {
		s.ways = append(s.ways, oddity(luck.IntN(int(oddities))))
	}
	s.ways = append(s.ways, pick(luck, restarts, restarts, comesLate))
	return s
}

func pick[T any](luck *rand.Rand, choices ...T) T { return choices[luck.IntN(len(choices))] }

// until returns what the source sends before a time.
func (s *source) until(luck *rand.Rand, end int64) (rows []reported) {
	if luck.IntN(2) == 0 {
		rows, s.late = s.late, nil
	}
	for ; s.next < end; s.next += s.interval {
		row := reported{kind: s.kind, time: s.next + luck.Int64N(s.jitter), start: s.start}
		amount := s.unit * float64(luck.IntN(50))
		s.value += amount
		switch row.value = s.value; s.kind {
		case metric.Plain:
			row.value, row.start = amount-10*s.unit, 0
		case metric.Interval:
			row.value, row.start = amount, s.previous
		}
		s.previous = row.time
		if luck.IntN(s.rarity) == 0 {
			rows = s.appendOdd(luck, rows, row)
		} else {
			rows = append(rows, row)
		}
	}
	return rows
}

func (s *source) appendOdd(luck *rand.Rand, rows []reported, row reported) []reported {
	switch pick(luck, s.ways...) {
	case restarts:
		s.start, s.value = row.time+luck.Int64N(s.interval/2), 0
	case restartsHigher:
		s.start, s.value = row.time+1, 2*min(s.value, 1e6)
	case dips:
		row.value *= pick(luck, 0, 0.99)
	case movesStart:
		s.start -= 10 * minute
	case pauses:
		s.next += s.interval * pick[int64](luck, 1, 20, 400)
		s.previous = pick(luck, s.previous, s.next)
	case comesLate:
		s.late = append(s.late, row)
		return rows
	case changesKind:
		s.kind = pick(luck, metric.Cumulative, metric.Interval)
		s.start = pick(luck, s.start, row.time)
	case sharesTime:
		row.fingerprint = 1
		rows = append(rows, row)
		row.fingerprint, row.value = 2, row.value+1
	case goesStale:
		row.kind, row.value = metric.Plain, metric.StaleMarker()
	case sendsHistogram:
		row.value, row.histogram = 0, metric.Histogram{Int: &histogram.Histogram{Count: 1, ZeroCount: 1}}
	case sendsExtreme:
		row.value = pick(luck, math.Inf(1), 1e300)
	case sendsNaN:
		row.value = math.NaN()
	}
	return append(rows, row)
}

func (s *source) send(t testing.TB, to *store.Store, rows []reported) {
	b := metric.Batch{Source: metric.OTLP}
	for i, r := range rows {
		ref := metric.SameSeries
		if i == 0 {
			ref, b.Series = 0, []metric.SeriesRow{{Labels: labels.FromStrings("__name__", s.name)}}
		}
		if !s.hasStarts {
			r.start = 0
		}
		b.Add(ref, r.kind, r.start, r.time, r.value)
		if !r.histogram.IsZero() {
			b.Histograms = append(b.Histograms, metric.HistogramRow{Row: i, Histogram: r.histogram})
		}
		if r.fingerprint != 0 && r.kind == metric.Interval {
			b.Fingerprints = append(b.Fingerprints, metric.FingerprintRow{Row: i, Fingerprint: r.fingerprint})
		}
	}
	require.NoError(t, to.Append(&b))
}

// world is a store with a clock of its own.
type world struct {
	*store.Store
	options store.Options
	now     int64
}

func newWorld(t testing.TB) *world {
	w := &world{now: epoch}
	w.options = store.Options{Dir: "/data", FS: disktest.New(), Manual: true, Now: func() time.Time { return time.UnixMilli(w.now) }}
	w.open(t)
	t.Cleanup(func() { _ = w.Close() })
	return w
}

func (w *world) open(t testing.TB) {
	var err error
	w.Store, err = store.Open(w.options)
	require.NoError(t, err)
}

// passTime lets the sources send for some hours, and then does some of what changes a store's layers.
func (w *world) passTime(t *testing.T, luck *rand.Rand, sources []*source) {
	w.now += (1 + luck.Int64N(30)) * hour
	for _, s := range sources {
		s.send(t, w.Store, s.until(luck, w.now))
	}
	if luck.IntN(3) > 0 {
		require.NoError(t, w.Flush())
	}
	if luck.IntN(2) == 0 {
		require.NoError(t, w.Compact(t.Context()))
	}
	if luck.IntN(4) == 0 {
		from := epoch + luck.Int64N(w.now-epoch)
		name := labels.MustNewMatcher(labels.MatchEqual, "__name__", pick(luck, sources...).name)
		require.NoError(t, w.Delete(t.Context(), from, from+luck.Int64N(3*hour), name))
	}
	if luck.IntN(8) == 0 {
		require.NoError(t, w.Close())
		w.open(t)
	}
}

// eachSeries selects all series for a call, as a query does.
func (w *world) eachSeries(t testing.TB, call *Call, visit func(storage.Series)) {
	q, err := w.Querier(call.Mint, call.Maxt)
	require.NoError(t, err)
	defer q.Close()
	set := q.Select(t.Context(), true, nil, labels.MustNewMatcher(labels.MatchRegexp, "__name__", ".+"))
	for set.Next() {
		visit(set.At())
	}
	require.NoError(t, set.Err())
}

func newCall(function *Function, mode string, width int64, grid column.Grid) *Call {
	call := &Call{
		Function: function, Exact: mode == "exact" && function.Counts(), IgnoresStarts: mode == "classic",
		Range: time.Duration(width) * time.Millisecond, Lookback: 5 * time.Minute, Grid: grid, Clock: grid, MaxSamples: math.MaxInt,
	}
	call.Args = parser.Expressions{&parser.MatrixSelector{VectorSelector: &parser.VectorSelector{}, Range: call.Range}}
	call.Mint, call.Maxt = call.ReadsFrom(grid.Start), grid.Last()
	return call
}

func randomCall(luck *rand.Rand, now int64) *Call {
	function := Lookup(pick(luck, "increase", "increase", "increase", "resets", "rate", "rate", "rate", "irate", "min_over_time", "max_over_time",
		"sum_over_time", "avg_over_time", "count_over_time", "present_over_time", "first_over_time", "last_over_time", "changes"))
	width := pick[int64](luck, 5*minute, hour, 3*hour, 12*hour, day, day, 3*day, 30*day, 1+luck.Int64N(2*day))
	if luck.IntN(8) == 0 {
		function, width = pick(luck, Selector, Timestamp), pick[int64](luck, 5*minute, day)
	}
	interval := pick[int64](luck, 10*minute, hour, 8*hour, day, day, day, 2*day, hour+luck.Int64N(day))
	start := epoch + luck.Int64N(now-epoch)/pick[int64](luck, 1, 10)
	start -= start % pick[int64](luck, 1, minute, day, day)
	grid := column.Between(start, now+hour, interval)
	switch luck.IntN(10) {
	case 0:
		grid = column.Grid{Start: grid.Last(), Interval: 1, Steps: 1}
	case 1:
		grid = column.Grid{Start: grid.Last(), Steps: 2}
	}
	return newCall(function, pick(luck, "exact", "exact", "prometheus", "classic"), width, grid)
}

// unchunked is a series whose samples are all decoded.
type unchunked struct {
	storage.Series
	Columnar
}

// watched counts the chunks that are decoded of a series, and notes the summaries that are used.
type watched struct {
	storage.Series
	Chunked
	decoded, summaries int
	traits             outline.Traits
}

func watch(series storage.Series) *watched {
	return &watched{Series: series, Chunked: series.(Chunked)}
}

func (w *watched) Read(dst *metric.Run, mint, maxt int64) error {
	w.decoded += len(w.AppendChunkPeriods(nil, metric.During(mint, maxt)))
	return w.Chunked.Read(dst, mint, maxt)
}

func (w *watched) ReadOutline(dst *outline.Outline, request *outline.Request) bool {
	if !w.Chunked.ReadOutline(dst, request) {
		return false
	}
	for _, chunk := range w.AppendChunkPeriods(nil, request.During) {
		// A summary gives two samples. Any other comes from decoding.
		from, to := dst.Samples.Between(0, chunk.MinTime+1, chunk.MaxTime-1)
		w.decoded += min(to-from, 1)
	}
	for _, s := range dst.Stretches {
		w.summaries++
		w.traits |= s.Traits
	}
	return true
}

type evaluated struct {
	values      column.Column
	usage       Usage
	annotations []string
}

func evaluate(t testing.TB, call *Call, series storage.Series) (result evaluated) {
	e := NewEvaluator(t.Context())
	defer e.Release()
	e.Usage = Usage{InWindow: make([]int64, call.Grid.Steps), New: make([]int64, call.Grid.Steps)}
	require.NoError(t, e.Evaluate(call, series, series.Labels(), &result.values))
	result.values.Cover(0, call.Grid.Steps)
	result.usage, result.annotations = e.Usage, slices.Sorted(maps.Keys(e.Annotations))
	return result
}

func isClose(a, b float64) bool {
	if math.IsNaN(a) || math.IsNaN(b) {
		return math.IsNaN(a) && math.IsNaN(b) && column.Has(a) == column.Has(b)
	}
	return a == b || math.Abs(a-b) <= 1e-11*max(min(math.Abs(a), math.Abs(b)), 1)
}

// dependsOnSpans reports whether the choice of spans may change an answer. An exact rate passes over NaNs only in
// a span that has a delta or a doubted sample.
func dependsOnSpans(call *Call, series storage.Series, sources []*source) bool {
	hasNaNs := slices.ContainsFunc(sources, func(s *source) bool {
		return s.name == series.Labels().Get("__name__") && slices.Contains(s.ways, sendsNaN)
	})
	return hasNaNs && call.Exact && !call.Function.onIncrements && call.Grid.Steps > 1
}

// compare requires a call to give the same with summaries as without, and returns the series as it was read with them.
func compare(t *testing.T, call *Call, series storage.Series, seed uint64) *watched {
	spy := watch(series)
	want, got := evaluate(t, call, unchunked{series, spy.Chunked}), evaluate(t, call, spy)
	what := fmt.Sprintf("seed %d: %s(%s[%s]) on %+v, exact %v", seed, call.Function.Name, series.Labels(), call.Range, call.Grid, call.Exact)
	for step, v := range want.values.Values {
		if !isClose(v, got.values.Values[step]) {
			t.Fatalf("%s: step %d is %v, want %v", what, step, got.values.Values[step], v)
		}
	}
	require.Equal(t, want.annotations, got.annotations, what)
	require.LessOrEqual(t, got.usage.Widest, want.usage.Widest, what)
	got.usage.Widest = want.usage.Widest
	require.Equal(t, want.usage, got.usage, what)
	return spy
}

// damage spoils more pages of the largest block than its parity can make up for.
func (w *world) damage(t *testing.T, luck *rand.Rand) {
	const folder, page = "/data/blocks/", 8 << 10
	require.NoError(t, w.Close())
	entries, err := w.options.FS.List(path.Clean(folder))
	require.NoError(t, err)
	largest := slices.MaxFunc(entries, func(a, b disk.Entry) int { return cmp.Compare(a.Size, b.Size) })
	file, err := w.options.FS.OpenForWriting(folder + largest.Name)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte("on two pages"), (1+luck.Int64N(max(largest.Size/page-3, 1)))*page-6)
	require.NoError(t, err)
	require.NoError(t, file.Close())
	w.open(t)
}

func TestSummariesGiveTheAnswersOfSamples(t *testing.T) {
	var summaries int
	var traits outline.Traits
	seeds := uint64(6)
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		luck, w := rand.New(rand.NewPCG(seed, 0)), newWorld(t)
		sources := make([]*source, 8)
		for i := range sources {
			sources[i] = newSource(luck, i)
		}
		ask := func(calls int) {
			for range calls {
				call := randomCall(luck, w.now)
				w.eachSeries(t, call, func(series storage.Series) {
					if !dependsOnSpans(call, series, sources) {
						spy := compare(t, call, series, seed)
						summaries, traits = summaries+spy.summaries, traits|spy.traits
					}
				})
			}
		}
		for w.now < epoch+10*day {
			w.passTime(t, luck, sources)
			ask(6)
		}
		w.damage(t, luck)
		ask(12)
	}
	require.Greater(t, summaries, 5000)
	require.Equal(t, outline.HasDeltas|outline.HasStaleMarkers|outline.HasNaNs|outline.HasDoubted|outline.IsIrregular, traits)
}

func TestFewChunksAreDecoded(t *testing.T) {
	const days, chunksInDay = 20, 3
	luck, w := rand.New(rand.NewPCG(1, 1)), newWorld(t)
	counter := &source{name: "a_total", kind: metric.Cumulative, interval: 30_000, jitter: 1, hasStarts: true, rarity: 5000, ways: []oddity{restarts}, unit: 1, next: epoch}
	w.now += days * day
	counter.send(t, w.Store, counter.until(luck, w.now))
	require.NoError(t, w.Flush())
	require.NoError(t, w.Compact(t.Context()))

	midnights := column.Between(epoch+day, w.now-1, day)
	mornings := column.Between(epoch+day+5*hour+1, w.now, day)
	last := column.Grid{Start: w.now, Interval: 1, Steps: 1}
	for _, test := range []struct {
		function *Function
		width    int64
		grid     column.Grid
		most     int
	}{
		{Lookup("increase"), day, midnights, 0},
		{Lookup("resets"), day, midnights, 0},
		{Lookup("max_over_time"), day, midnights, 0},
		{Lookup("avg_over_time"), day, midnights, 0},
		{Lookup("increase"), 7 * day, midnights, 0},
		{Lookup("increase"), 90 * day, last, 0},
		{Selector, 5 * minute, midnights, 0},
		// The chunk between two spans is decoded for both.
		{Lookup("increase"), day, mornings, days + 2},
		{Lookup("rate"), day, mornings, days + 2},
		{Lookup("rate"), 5 * minute, mornings, days},
		{Lookup("changes"), 5 * minute, mornings, days},
		{Selector, 5 * minute, mornings, days},
	} {
		call := newCall(test.function, "exact", test.width, test.grid)
		// No window may hold more than the ends of its chunks, or the samples of five minutes.
		call.MaxSamples = 2*chunksInDay*int(min(test.width/day, days)) + 10
		var spy *watched
		w.eachSeries(t, call, func(series storage.Series) {
			spy = watch(series)
			require.Positive(t, evaluate(t, call, spy).usage.Total)
		})
		require.Len(t, spy.AppendChunkPeriods(nil, metric.During(epoch, epoch+day-1)), chunksInDay)
		require.LessOrEqual(t, spy.decoded, test.most, "%s[%s] on %+v", test.function.Name, call.Range, test.grid)
	}
}
