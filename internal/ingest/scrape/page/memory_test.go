package page

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// meter is a Memory that remembers the most that it was asked for.
type meter struct{ limit, spare, asked, kept int64 }

func newMeter() *meter { return &meter{limit: math.MaxInt64, spare: math.MaxInt64} }

func (m *meter) Cover(bytes int64) error {
	m.asked = max(m.asked, bytes)
	if bytes > m.limit {
		return budget.ErrNoMemory
	}
	return nil
}

func (m *meter) Spare() int64     { return m.spare }
func (m *meter) Keep(bytes int64) { m.kept += bytes }

// counters returns a page with the series from one number up to another.
func counters(from, to int) string {
	var page strings.Builder
	page.WriteString("# TYPE c_total counter\n")
	for i := from; i < to; i++ {
		fmt.Fprintf(&page, "c_total{path=\"/u/%d\",code=\"200\"} 1\n", i)
	}
	return page.String()
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // The second empties the pools.
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryIsAccountedFor(t *testing.T) {
	const series = 50_000
	m, page := newMeter(), []byte(counters(0, series))
	var held int64
	before := liveHeap()
	r := NewReader(Settings{TargetLabels: labels.FromStrings("job", "shop"), Memory: m})
	func() {
		var b metric.Batch
		w := startWork(r, exposition.Text, firstScrape)
		_, err := w.read(&b, page)
		require.NoError(t, err)
		held = liveHeap() - before
		w.finish()
		require.NoError(t, giveRefs(&b))
		r.Commit(&b)
	}()
	kept := liveHeap() - before
	t.Logf("a series: %d bytes asked for, %d held, %d kept", m.asked/series, held/series, kept/series)
	require.Greater(t, m.asked, held)
	require.Less(t, m.asked, 2*held)
	require.InEpsilon(t, kept, m.kept, 0.2)

	m.asked = 0
	_, err := r.Read(new(metric.Batch), page, text, firstScrape+interval)
	require.NoError(t, err)
	require.Less(t, m.asked, int64(100*series), "a steady page needs far less")
}

func TestPageBeyondMemoryChangesNothing(t *testing.T) {
	m := newMeter()
	target := newTarget(t, Settings{Memory: m})
	target.scrape(text, "a 1\n")
	m.limit = 1 << 20
	_, err := target.try(text, counters(0, 10_000)+"never reached\n")
	require.ErrorIs(t, err, budget.ErrNoMemory)
	exemplars := "a 1" + strings.Repeat(" # {} 1", 50_000) + "\n# EOF\n"
	target.scrape(om1, "a 1\n# EOF\n")
	_, err = target.try(om1, exemplars)
	require.ErrorIs(t, err, budget.ErrNoMemory, "the layout is the same, but not the size")
	expect(t, target.scrape(text, "b 1\n"), `b 1`, `a stale`)
}

func TestPageFarBeyondMaxSeriesIsSkipped(t *testing.T) {
	m := newMeter()
	r := NewReader(Settings{Memory: m})
	r.MaxSeries = 10
	read := func(page string) (b metric.Batch, stats Stats) {
		stats, err := r.Read(&b, []byte(page), text, firstScrape)
		require.NoError(t, err)
		return b, stats
	}
	b, _ := read("known 1\n")
	b.Refs[0] = 7
	r.Commit(&b)

	read(counters(0, spareValues+100))
	askedForLess := m.asked
	b, stats := read(counters(0, 2*spareValues) + "known 2\n")
	require.InEpsilon(t, askedForLess, m.asked, 0.01)
	last := b.Len() - 1
	require.Equal(t, []any{metric.Ref(7), 2.0}, []any{b.Refs[last], b.Values[last]})
	require.Equal(t, 2*spareValues+1, stats.Scraped)
	require.Equal(t, stats.Scraped-b.Len(), stats.LeftOut)
	require.Equal(t, metric.SeriesLimit, stats.LeftOutFor)
}

func TestSkippedSeriesIsNoNewborn(t *testing.T) {
	m := newMeter()
	target := newTarget(t, Settings{Memory: m, InferStarts: true})
	target.scrape(om1, lines(`# TYPE c counter`, `c_total{n="a"} 1`, `# EOF`))
	m.spare = 0
	page := lines(`# TYPE c counter`, `c_total{n="b"} 5 # {id="x"} 1`, `c_total{n="a"} 2`, `# EOF`)
	for range 2 {
		expect(t, target.scrape(om1, page), `c_total{n="a"} 2 counts`)
		require.Equal(t, []any{1, metric.MemoryLimit}, []any{target.stats.LeftOut, target.stats.LeftOutFor})
	}
	m.spare = 1 << 20
	expect(t, target.scrape(om1, page), `c_total{n="b"} 5 counts #{id="x"}1`, `c_total{n="a"} 2 counts`)
	require.Zero(t, target.stats.LeftOut)
}

func TestRefusedSeriesAreWithheld(t *testing.T) {
	const known, all = 10, 5 * probeRows
	m := newMeter()
	target := newTarget(t, Settings{Memory: m, InferStarts: true})
	target.scrape(text, counters(all-known, all))
	target.isFull = true
	page := counters(0, all)
	require.Len(t, target.scrape(text, page), all)
	for range 2 {
		require.Len(t, target.scrape(text, page), known+probeRows)
		require.Equal(t, []any{all - known - probeRows, metric.MemoryLimit}, []any{target.stats.LeftOut, target.stats.LeftOutFor})
	}

	target.now += retryMillis
	m.asked = 0
	require.Len(t, target.scrape(text, page), all)
	m.limit = m.asked - 500<<10
	require.Len(t, target.scrape(text, page), known+probeRows)
	target.now += retryMillis
	require.Len(t, target.scrape(text, page), known+probeRows, "a retry that does not fit is put off")

	target.isFull, m.limit = false, math.MaxInt64
	require.Len(t, target.scrape(text, page), known+probeRows)
	rows := target.scrape(text, page)
	require.Len(t, rows, all)
	require.False(t, slices.ContainsFunc(rows, func(r storedRow) bool { return r.bornAfter != 0 }), "their events are older than the last page")
}
