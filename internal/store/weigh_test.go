package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

// increments lists what each sample of a series adds, leaving out the first's.
func increments(t *testing.T, s *Store, name string) string {
	run := stored(t, s, metric.AllTime())[name]
	var added []float64
	for i := 1; i < run.Len(); i++ {
		prev, sample := run.At(i-1), run.At(i)
		added = append(added, starts.IncrementOf(&prev, &sample).Value)
	}
	return fmt.Sprint(added)
}

// histogramAt is the rows of a classic histogram with one finite bucket.
func histogramAt(start, t int64, bucket, count, sum float64) []row {
	const part = metric.Cumulative | metric.Part
	return []row{
		{series: "bucket", kind: part, start: start, time: t, value: bucket},
		{series: "count", kind: part | metric.Follows | metric.Count, start: start, time: t, value: count},
		{series: "sum", kind: part | metric.Follows | metric.Sum, start: start, time: t, value: sum},
	}
}

func TestPartsFollowTheirCount(t *testing.T) {
	type point struct {
		start              int64
		bucket, count, sum float64
	}
	const old, young = epoch - day, epoch + 25_000
	for name, c := range map[string]struct {
		points []point
		want   string
	}{
		"a mirror":             {[]point{{old, 3, 9000, 5}, {old, 3, 9010, 6}, {old, 3, 9020, 7}, {young, 4, 9030, 8}}, "[0 0 1] [10 10 10] [1 1 1]"},
		"a restart":            {[]point{{old, 3, 9000, 500}, {old, 3, 9010, 510}, {old, 3, 9020, 520}, {young, 4, 6, 530}}, "[0 0 4] [10 10 6] [10 10 530]"},
		"a false zero":         {[]point{{0, 3, 9000, 5}, {0, 3, 9010, 6}, {0, 0, 0, 0}, {0, 4, 9030, 8}}, "[0 0 1] [10 0 20] [1 0 2]"},
		"a rolling bucket":     {[]point{{0, 90, 9000, 5}, {0, 94, 9004, 6}, {0, 12, 9008, 7}, {0, 16, 9012, 8}}, "[4 0 4] [4 4 4] [1 1 1]"},
		"a bucket reads zero":  {[]point{{0, 5000, 9000, 5}, {0, 5004, 9004, 6}, {0, 0, 9008, 7}, {0, 5012, 9012, 8}}, "[4 0 8] [4 4 4] [1 1 1]"},
		"a bucket that resets": {[]point{{0, 9, 10, 5}, {0, 9, 10, 5}, {0, 2, 30, 70}}, "[0 2] [0 30] [0 70]"},
		"negative values":      {[]point{{0, 1, 3, 10}, {0, 2, 4, 7}, {0, 3, 5, -1}}, "[1 1] [1 1] [-3 -8]"},
	} {
		for _, bySeries := range []bool{false, true} {
			s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
			var rows [3][]row
			for i, p := range c.points {
				point := histogramAt(p.start, epoch+int64(i)*10_000, p.bucket, p.count, p.sum)
				if !bySeries {
					write(t, s, metric.OTLP, point...)
					continue
				}
				// Remote write gives all samples of one part, and then those of the next.
				for j := range point {
					if i > 0 {
						point[j].kind |= metric.Follows
					}
					rows[j] = append(rows[j], point[j])
				}
			}
			write(t, s, metric.RemoteWrite, append(append(rows[0], rows[1]...), rows[2]...)...)
			expect(t, name, increments(t, s, "bucket")+" "+increments(t, s, "count")+" "+increments(t, s, "sum"), c.want)
		}
	}
}

func TestALateSampleAboveTheNextIsSetAsideUntilAFallExplainsIt(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	at := func(seconds int64, v float64) row { return counter("c", 0, epoch+seconds*1000, v) }
	write(t, s, metric.RemoteWrite, at(0, 10), at(40, 25))
	expect(t, "reasons", reasons(write(t, s, metric.RemoteWrite, at(10, 30))), "late_too_high:1 late:1")
	expect(t, "set aside", increments(t, s, "c"), "[0 15]")
	must(t, s.Flush())
	write(t, s, metric.RemoteWrite, at(20, 2))
	expect(t, "explained", increments(t, s, "c"), "[20 2 23]")
}

func TestWritersThatShareAMillisecondAreAllKeptOnce(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	for round := range int64(3) {
		for range 2 {
			for writer := range int64(3) {
				write(t, s, metric.OTLP, counter("c", epoch-day+writer*minute, epoch+round*minute, float64(50_000-10_000*writer+7*round)))
			}
		}
	}
	expect(t, "increments", increments(t, s, "c"), "[0 0 7 7 7 7 7 7]")
}

func TestDeltasWithOneStartCoverTheTimeSinceTheLast(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{Overlap: starts.Drop}))
	delta := func(seconds int64) row {
		return row{series: "d", kind: metric.Interval, start: epoch - day, time: epoch + seconds*1000, value: 20}
	}
	expect(t, "reasons", reasons(write(t, s, metric.OTLP, delta(0), delta(10), delta(30), delta(20), delta(30))), "late:1 start_fixed:3 repeat:1")
	run := stored(t, s, metric.AllTime())["d"]
	for i := 1; i < run.Len(); i++ {
		prev, sample := run.At(i-1), run.At(i)
		expect(t, "since", starts.IncrementOf(&prev, &sample).Since, prev.Time)
	}
}

func TestARetryIsToldByItsWholeMessage(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	send := func(policy metric.StartPolicy, settled bool, time int64, message uint32) string {
		b := batchOf(metric.OTLP, row{series: "d", kind: metric.Interval, start: time - minute, time: time, value: 1, fingerprint: 7})
		b.Policy, b.Settled, b.Fingerprints[0].InMessage = policy, settled, message
		must(t, s.Append(b))
		return reasons(b.Outcome)
	}
	send(metric.Weigh, false, epoch, 100)
	expect(t, "a retry", send(metric.Weigh, false, epoch, 100), "repeat:1")
	expect(t, "a replica", send(metric.Weigh, false, epoch, 200), "late:1 overlap:1")
	send(metric.Trust, false, epoch+minute, 100)
	expect(t, "a retry across an upgrade", send(metric.Weigh, false, epoch+minute, 100), "repeat:1")
	send(metric.Weigh, true, epoch+2*minute, 100)
	expect(t, "another Onset's retry, grouped otherwise", send(metric.Weigh, true, epoch+2*minute, 200), "repeat:1")
}

// scrapePage stores a page whose lines are a series and a value. Lines that begin with + are new, and with - gone.
func scrapePage(t *testing.T, s *Store, time int64, lines ...string) string {
	b := &metric.Batch{Source: metric.Scrape}
	for _, line := range lines {
		series, text, _ := strings.Cut(strings.TrimLeft(line, "+-"), " ")
		ls, err := parser.NewParser(parser.Options{}).ParseMetric(series)
		must(t, err)
		kind, value, named := metric.Cumulative, metric.StaleMarker(), metric.SeriesRow{Labels: ls}
		if line[0] == '-' {
			kind = metric.Plain | metric.OnlyNewest
		} else {
			_, err = fmt.Sscan(text, &value)
			must(t, err)
		}
		if line[0] == '+' {
			named.BornAfter = time - 15_000
		}
		named.Row = b.Add(0, kind, 0, time, value)
		b.Series = append(b.Series, named)
	}
	must(t, s.Append(b))
	return reasons(b.Outcome)
}

func TestNewcomersAreHeldAgainstTheirSiblings(t *testing.T) {
	for _, c := range []struct{ page, want string }{
		{`+other_total 20`, "start_inferred:1"},
		{`+other_total 21`, "newcomer_too_large:1"},
		{`+jobs_total{instance="busy",code="500"} 1000`, "start_inferred:1"},
		{`+jobs_total{instance="busy",code="500"} 1001`, "newcomer_too_large:1"},
		{`+jobs_total{instance="idle",code="500"} 90`, "newcomer_too_large:1"},
		{`+jobs_total{instance="new",code="500"} 90`, "start_inferred:1"},
		{`+jobs_total{job="other",instance="new"} 90`, "newcomer_too_large:1"},
		{`+errors_total 3;+commits_total 400`, "newcomer_too_large:1 newcomer_mirrored:1"},
		{`+errors_total 3;+sent_bytes_total 400`, "newcomer_too_large:1 start_inferred:1"},
		{`+errors_total 3;+sent_bytes_total 2e6`, "newcomer_too_large:1 newcomer_mirrored:1"},
		{`+jobs_total{instance="idle",code="OK"} 7;+jobs_total{instance="idle",code="500"} 7;-jobs_total{instance="idle",code="200"}`, "series_renamed:1 start_inferred:1"},
		{`+jobs_total{instance="busy",code="OK"} 610;-jobs_total{instance="busy",code="200"}`, "series_renamed:1"},
	} {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		for i := range int64(2) {
			scrapePage(t, s, epoch+i*15_000, fmt.Sprint(`jobs_total{instance="busy",code="200"} `, 500+100*i), `jobs_total{instance="idle",code="200"} 7`)
		}
		expect(t, c.page, scrapePage(t, s, epoch+30_000, strings.Split(c.page, ";")...), c.want)
	}
}

func TestTheProcessStartIsEvidence(t *testing.T) {
	const old = epoch - day
	for name, c := range map[string]struct {
		page  metric.Page
		start int64
		value float64
		want  string
	}{
		"a living process sets its counter": {metric.Page{ProcessStart: old}, epoch + 15_000, 12_000, "start_renewed:1"},
		"a gateway relays another's":        {metric.Page{ProcessStart: old, Relays: true}, epoch + 15_000, 24_000, "new_life:1"},
		"a new process loads nearly all":    {metric.Page{ProcessStart: epoch + 15_000}, 0, 11_900, "process_restarted:1"},
		"a new process mirrors the same":    {metric.Page{ProcessStart: epoch + 15_000}, 0, 12_000, ""},
		"a living process dips":             {metric.Page{ProcessStart: old}, 0, 11_900, "value_dipped:1"},
		"another old process is lower":      {metric.Page{ProcessStart: old + hour}, 0, 100, "other_writer:1"},
		"another old process is higher":     {metric.Page{ProcessStart: old + 30}, 0, 90_000, "other_writer:1"},
	} {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		first := min(c.start, old)
		write(t, s, metric.Scrape, counter("c", first, epoch, 12_000), counter("c", first, epoch+10_000, 12_000))
		b := batchOf(metric.Scrape, counter("c", c.start, epoch+20_000, c.value))
		b.Page = c.page
		b.Page.Previous, b.Page.PreviousProcessStart = epoch+10_000, old
		must(t, s.Append(b))
		expect(t, name, reasons(b.Outcome), c.want)
	}
}

func TestASelectorOutranksTheBatchesPolicy(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	s.SetStartRules([]metric.StartRule{{Matchers: []*labels.Matcher{nameIs("a")}, Policy: metric.Weigh}, {Matchers: []*labels.Matcher{nameIs("a|b")}, Policy: metric.Ignore}})
	for i, value := range []float64{1000, 1001, 1002, 3, 4} {
		start := int64(epoch + i/2*20_000 - 1_000 - i/2*500)
		b := batchOf(metric.Scrape, counter("a", start, epoch+int64(i)*10_000, value), counter("b", start, epoch+int64(i)*10_000, value), counter("c", start, epoch+int64(i)*10_000, value))
		b.Policy = metric.Trust
		must(t, s.Append(b))
	}
	expect(t, "weighed", increments(t, s, "a"), "[1 1 3 4]")
	expect(t, "ignored", increments(t, s, "b"), "[1 1 3 1]")
	expect(t, "trusted", increments(t, s, "c"), "[1 1002 3 4]")
}

func TestAFalseZeroIsKnownAfterAFlushOfATransientSeries(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	s.SetTransient(func(labels.Labels) bool { return true })
	for i, value := range []float64{9000, 9100, 9200, 0, 0, 0} {
		write(t, s, metric.OTLP, counter("c", 0, epoch+int64(i)*10_000, value))
	}
	must(t, s.Flush())
	expect(t, "reasons", reasons(write(t, s, metric.OTLP, counter("c", 0, epoch+60_000, 9600))), "value_recovered:1")
}

func TestAPastLeavesMemoryOnceItsSeriesIsCalm(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	s.SetStartRules(storetest.ForAll(metric.Weigh))
	write(t, s, metric.OTLP, counter("c", 0, epoch, 9000), counter("c", 0, epoch+1000, 9010), counter("c", 0, epoch+2000, 9005))
	expect(t, "in doubt", s.head.Past(0, s.head.At(0)) != nil, true)
	for i := range int64(starts.Recent + 1) {
		write(t, s, metric.OTLP, counter("c", 0, epoch+3000+1000*i, float64(9020+i)))
	}
	expect(t, "calm", s.head.Past(0, s.head.At(0)) == nil, true)
}

func TestASeriesThatIsRenamedAndBackCountsItsEventsOnce(t *testing.T) {
	s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	const leader, follower = `jobs_total{role="leader"}`, `jobs_total{role="follower"}`
	scrapePage(t, s, epoch, leader+" 1000")
	scrapePage(t, s, epoch+15_000, leader+" 1010")
	expect(t, "away", scrapePage(t, s, epoch+30_000, "+"+follower+" 1010", "-"+leader), "series_renamed:1")
	scrapePage(t, s, epoch+45_000, follower+" 1050")
	expect(t, "back", scrapePage(t, s, epoch+60_000, "+"+leader+" 1050", "-"+follower), "series_renamed:1")
}

func TestAResourcesReportIsFoundAfterARestart(t *testing.T) {
	for age, want := range map[int64]string{minute: "start_inferred:1", 6 * minute: ""} {
		options := manual(disktest.New(), clockAt(epoch+day), Limits{})
		s := open(t, options)
		write(t, s, metric.OTLP, counter("requests", epoch-day, epoch, 9000))
		must(t, s.Close())

		// The message has none of the older series, as when a collector splits it.
		b := batchOf(metric.OTLP, counter("errors", epoch-day, epoch+age, 1))
		b.Series[0].Reporter = 1
		must(t, open(t, options).Append(b))
		expect(t, fmt.Sprint(age), reasons(b.Outcome), want)
	}
}

func TestAStartInTheMillisecondOfTheFirstReportIsNoOtherLife(t *testing.T) {
	for _, sender := range []metric.Kind{0, metric.SDK} {
		for _, otherWriter := range []bool{false, true} {
			s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
			send := func(kind metric.Kind, start, time int64, value float64) {
				write(t, s, metric.OTLP, row{series: "c", kind: metric.Cumulative | sender | kind, start: start, time: time, value: value})
			}
			send(metric.Backdated, epoch-1, epoch, 5)
			want := "[1 0 3]"
			if otherWriter {
				send(0, epoch+300, epoch+500, 2)
				want = "[2 1 0 3]"
			}
			for i, value := range []float64{6, 6, 9} {
				send(0, epoch, epoch+int64(i+1)*1000, value)
			}
			expect(t, fmt.Sprint(sender, otherWriter), increments(t, s, "c"), want)
		}
	}
}

func TestASeriesBornJustAfterTheLastPageIsNotTakenForRenamed(t *testing.T) {
	for start, want := range map[int64]int{epoch: 0, epoch - 1: 1} {
		s := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
		scrapePage(t, s, epoch, `jobs_total{batch="1"} 3`)
		b := &metric.Batch{Source: metric.Scrape}
		born := b.Add(0, metric.Cumulative, start, epoch+15_000, 3)
		left := b.Add(0, metric.Plain|metric.OnlyNewest, 0, epoch+15_000, metric.StaleMarker())
		b.Series = []metric.SeriesRow{
			{Row: born, Labels: labels.FromStrings("__name__", "jobs_total", "batch", "2"), BornAfter: epoch},
			{Row: left, Labels: labels.FromStrings("__name__", "jobs_total", "batch", "1")},
		}
		must(t, s.Append(b))
		expect(t, fmt.Sprint("renamed with start ", start), b.Outcome.Counts[metric.SeriesRenamed], want)
	}
}

// Remote write sends all samples of one part, then all of the next. The steady ones take a shorter way.
func TestAHistogramSentPartByPartIsStoredAsIfSentPointByPoint(t *testing.T) {
	const parts, samples, requests = 12, 100, 5
	const part = metric.Cumulative | metric.Part
	rowOf := func(p, n int) row {
		r := row{series: fmt.Sprint("part", p), kind: part | metric.Follows, time: epoch + int64(n)*1000, value: float64(1000 + n*(p+1))}
		switch p {
		case 0:
			r.kind = part
		case parts - 2:
			r.kind |= metric.Count
		case parts - 1:
			r.kind |= metric.Sum
		}
		// The third request has a restart.
		if restart := 2*samples + 30; n >= restart {
			r.value = float64((n - restart) * (p + 1))
		}
		return r
	}
	byPart, byPoint := open(t, manual(disktest.New(), clockAt(epoch+day), Limits{})), open(t, manual(disktest.New(), clockAt(epoch+day), Limits{}))
	for request := range requests {
		var rows []row
		for i := range parts * samples {
			rows = append(rows, rowOf(i/samples, request*samples+i%samples))
			if i > 0 {
				rows[i].kind |= metric.Follows
			}
		}
		write(t, byPart, metric.RemoteWrite, rows...)
		for i := range rows {
			rows[i] = rowOf(i%parts, request*samples+i/parts)
		}
		write(t, byPoint, metric.RemoteWrite, rows...)
	}
	got := stored(t, byPart, metric.AllTime())
	expect(t, "series", len(got), parts)
	for name, want := range stored(t, byPoint, metric.AllTime()) {
		expect(t, name, storetest.Difference(got[name], want), "")
	}
}
