package page

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"

	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	text       = "text/plain; version=0.0.4"
	om1        = "application/openmetrics-text; version=1.0.0"
	om2        = "application/openmetrics-text; version=2.0.0"
	protobuf   = "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited"
	omProtobuf = "application/openmetrics-protobuf; version=1.0.0"

	firstScrape = int64(1_800_000_000_000)
	interval    = int64(15_000)
)

// target is a Reader with a stand-in for the store, which hands out refs and remembers metadata.
type target struct {
	*Reader
	tb       testing.TB
	now      int64
	batch    metric.Batch
	stats    Stats
	series   []labels.Labels
	metadata []metric.Metadata
	refs     map[string]metric.Ref
	// refuse names a series that the store has no room for, and isFull says that it has room for none.
	refuse string
	isFull bool
}

// storedRow is a row with all that the store knows about it.
type storedRow struct {
	labels                 labels.Labels
	kind                   metric.Kind
	start, time, bornAfter int64
	value                  float64
	histogram              metric.Histogram
	exemplars              []exemplar.Exemplar
	metadata               metric.Metadata
}

func newTarget(tb testing.TB, settings Settings) *target {
	t := &target{Reader: NewReader(settings), tb: tb, now: firstScrape - interval, refs: map[string]metric.Ref{}}
	tb.Cleanup(t.Close)
	return t
}

func (t *target) try(contentType, body string) ([]storedRow, error) {
	t.tb.Helper()
	t.now += interval
	t.batch.Reset(metric.Scrape)
	page := []byte(body)
	var err error
	t.stats, err = t.Read(&t.batch, page, contentType, t.now)
	if string(page) != body {
		t.tb.Fatal("Read changed the page")
	}
	clear(page) // Whatever was kept of it now shows.
	if err != nil {
		if t.batch.Len()+len(t.batch.Series)+len(t.batch.Histograms)+len(t.batch.Exemplars) > 0 {
			t.tb.Fatalf("the batch is not empty after: %v", err)
		}
		return nil, err
	}
	return t.store(), nil
}

func (t *target) scrape(contentType, body string) []storedRow {
	t.tb.Helper()
	rows, err := t.try(contentType, body)
	if err != nil {
		t.tb.Fatalf("%v, in:\n%s", err, body)
	}
	return rows
}

func (t *target) fail() []storedRow {
	t.now += interval
	t.batch.Reset(metric.Scrape)
	t.Absent(&t.batch, t.now)
	return t.store()
}

func (t *target) store() []storedRow {
	t.tb.Helper()
	b := &t.batch
	if !slices.IsSortedFunc(b.Series, func(a, b metric.SeriesRow) int { return a.Row - b.Row }) ||
		!slices.IsSortedFunc(b.Histograms, func(a, b metric.HistogramRow) int { return a.Row - b.Row }) ||
		!slices.IsSortedFunc(b.Exemplars, func(a, b metric.ExemplarRow) int { return a.Row - b.Row }) {
		t.tb.Fatal("a sparse column is out of order")
	}
	rows := make([]storedRow, b.Len())
	for _, s := range b.Series {
		rows[s.Row].labels, rows[s.Row].bornAfter = s.Labels, s.BornAfter
		key := string(s.Labels.Bytes(nil))
		if b.Refs[s.Row] == 0 && t.isFull && t.refs[key] == 0 {
			b.Outcome.Record(s.Row, metric.MemoryLimit)
		} else if b.Refs[s.Row] == 0 && show(s.Labels) != t.refuse {
			if t.refs[key] == 0 {
				t.series, t.metadata = append(t.series, s.Labels), append(t.metadata, metric.Metadata{})
				t.refs[key] = metric.Ref(len(t.series))
			}
			b.Refs[s.Row] = t.refs[key]
		}
		if s.Metadata != nil && b.Refs[s.Row] != 0 {
			t.metadata[b.Refs[s.Row]-1] = *s.Metadata
		}
	}
	for i := range rows {
		r := &rows[i]
		r.kind, r.start, r.time, r.value = b.Kinds[i], b.Starts[i], b.Times[i], b.Values[i]
		if ref := b.Refs[i]; ref != 0 {
			r.labels, r.metadata = t.series[ref-1], t.metadata[ref-1]
		} else if r.labels.IsEmpty() {
			t.tb.Fatalf("row %d has neither a ref nor labels", i)
		}
	}
	for _, h := range b.Histograms {
		rows[h.Row].histogram = h.Histogram
	}
	for _, e := range b.Exemplars {
		rows[e.Row].exemplars = append(rows[e.Row].exemplars, e.Exemplar)
	}
	// The scrape loop adds rows of its own.
	up := b.Add(math.MaxUint32, metric.Plain, 0, t.now, 1)
	b.Series = append(b.Series, metric.SeriesRow{Row: up, Labels: labels.FromStrings("__name__", "up")})
	t.Commit(b)
	return rows
}

func show(series labels.Labels) string {
	rest := series.DropReserved(func(name string) bool { return name == "__name__" })
	return series.Get("__name__") + strings.TrimPrefix(rest.StringNoSpace(), "{}")
}

func (r storedRow) isStale() bool { return r.kind.Has(metric.OnlyNewest) && value.IsStaleNaN(r.value) }

// String leaves out what is usual, and gives times of scrapes by their number.
func (r storedRow) String() string {
	if r.isStale() {
		return show(r.labels) + " stale"
	}
	s := fmt.Sprint(show(r.labels), " ", r.value)
	if !r.histogram.IsZero() {
		s = fmt.Sprint(show(r.labels), " ", r.histogram.AsFloat())
	}
	for _, k := range []struct {
		kind metric.Kind
		name string
	}{{metric.Cumulative, "counts"}, {metric.Part, "part"}, {metric.Follows, "follows"}, {metric.Sum, "sum"}, {metric.Assumed, "assumed"}} {
		if r.kind.Has(k.kind) {
			s += " " + k.name
		}
	}
	if r.start != 0 {
		s += fmt.Sprint(" start=", r.start)
	}
	if r.time < firstScrape {
		s += fmt.Sprint(" time=", r.time)
	}
	if r.bornAfter != 0 {
		s += fmt.Sprint(" after#", (r.bornAfter-firstScrape)/interval)
	}
	for _, e := range r.exemplars {
		s += fmt.Sprint(" #", e.Labels.StringNoSpace(), e.Value)
	}
	return s
}

func expect(tb testing.TB, rows []storedRow, want ...string) {
	tb.Helper()
	var got []string
	for _, r := range rows {
		got = append(got, r.String())
	}
	if !slices.Equal(got, want) {
		tb.Errorf("got\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func lines(each ...string) string { return strings.Join(each, "\n") + "\n" }

// difference lists what only one of two sorted lists has.
func difference(got, want []string) string {
	var s strings.Builder
	for _, line := range got {
		if _, found := slices.BinarySearch(want, line); !found {
			fmt.Fprintln(&s, "unwanted:", line)
		}
	}
	for _, line := range want {
		if _, found := slices.BinarySearch(got, line); !found {
			fmt.Fprintln(&s, "missing: ", line)
		}
	}
	if s.Len() == 0 && len(got) != len(want) {
		return fmt.Sprintf("%d samples, want %d", len(got), len(want))
	}
	return s.String()
}
