package starts

import (
	"math/rand/v2"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// report is a reported start and a time, in seconds, and a value. A start of 0 is missing.
type report struct{ start, time, value float64 }

// settleAlone settles a sample that is a point by itself, and needs no past.
func settleAlone(prev, s *metric.Sample, bornAfter int64) metric.Reason {
	parts := []Part{{Sample: *s, Previous: prev, Beginning: Beginning{After: bornAfter}}}
	Settle(parts, &Evidence{Page: metric.Page{Duration: 50}})
	*s = parts[0].Sample
	return parts[0].Reason
}

// tell settles reports in turn. It returns the last one's reason and stored start, and all increments added up.
func tell(source metric.Source, flags metric.Flags, reports []report) (reason metric.Reason, start int64, total float64) {
	var prev *metric.Sample
	for _, r := range reports {
		s := &metric.Sample{Claim: int64(r.start * 1000), Time: int64(r.time * 1000), Value: r.value, Flags: source.Flags() | flags}
		fell := prev != nil && Fell(prev, s)
		if reason = settleAlone(prev, s, 0); reason.Refused() {
			continue
		}
		step, _ := ClassifyFirst(PointOf(s))
		if prev != nil {
			step, _ = Classify(PointOf(prev), PointOf(s), fell)
		}
		switch step {
		case Rise:
			total += s.Value - prev.Value
		case Birth, Interval:
			total += s.Value
		}
		prev, start = s, s.Start
	}
	return reason, start, total
}

func TestTrustedLives(t *testing.T) {
	const scrape, otlp, remote = metric.Scrape, metric.OTLP, metric.RemoteWrite
	for _, c := range []struct {
		name    string
		source  metric.Source
		flags   metric.Flags
		reports []report
		reason  metric.Reason
		start   int64
		total   float64
	}{
		{"first with a start", otlp, 0, []report{{90, 100, 7}}, metric.Ordinary, 90_000, 7},
		{"first without", scrape, 0, []report{{0, 100, 7}}, metric.Ordinary, 0, 0},
		{"first with its own time", otlp, 0, []report{{100, 100, 7}, {100, 110, 9}}, metric.Ordinary, 100_000, 2},
		{"clock ahead", scrape, 0, []report{{125, 100, 7}, {125, 115, 8}, {125, 130, 9}}, metric.Ordinary, 0, 2},
		{"pushed overlap", otlp, 0, []report{{90, 100, 7}, {10, 110, 900}}, metric.OverlapDropped, 90_000, 7},
		{"pushed overlap after silence", otlp, 0, []report{{90, 100, 7}, {10, 400, 900}, {10, 410, 903}}, metric.Ordinary, 400_000, 10},
		{"the winner returns", otlp, 0, []report{{90, 100, 7}, {10, 400, 900}, {10, 410, 903}, {90, 420, 8}, {90, 430, 9}}, metric.Ordinary, 420_000, 11},
		{"scraped overlap, rising", scrape, 0, []report{{90, 100, 7}, {10, 110, 9}}, metric.Overlap, 90_000, 9},
		{"scraped overlap, falling", scrape, 0, []report{{90, 100, 7}, {10, 110, 2}}, metric.Overlap, 100_001, 9},
		{"forwarded deltas", remote, 0, []report{{90, 100, 5}, {100, 110, 5}, {110, 120, 3}}, metric.Ordinary, 110_000, 13},
		{"forwarded deltas with a gap", remote, 0, []report{{90, 100, 5}, {100, 110, 5}, {200, 210, 6}}, metric.Gap, 200_000, 16},
		{"forwarded baseline", remote, 0, []report{{100, 100, 5}, {100, 110, 6}}, metric.Ordinary, 100_000, 1},
		{"fall with the same start", remote, 0, []report{{90, 100, 7}, {90, 110, 3}, {90, 120, 4}}, metric.Ordinary, 100_001, 11},
		{"fall with no start", scrape, 0, []report{{0, 100, 7}, {0, 110, 3}}, metric.ValueFell, 100_001, 3},
		{"restart a millisecond later", scrape, 0, []report{{0, 100, 7}, {0, 100.0015, 3}}, metric.ValueFell, 100_000, 3},
		{"start goes missing", scrape, 0, []report{{90, 100, 7}, {0, 110, 8}, {90, 120, 9}}, metric.Ordinary, 90_000, 9},
		{"restart while it is missing", scrape, 0, []report{{10, 100, 7}, {0, 110, 8}, {105, 120, 9}}, metric.StartSkewed, 110_001, 17},
		{"start is the time", otlp, 0, []report{{100, 100, 7}, {110, 110, 8}}, metric.StartStamped, 100_000, 1},
		{"cumulative with a delta's starts", otlp, 0, []report{{90, 100, 7}, {100, 110, 8}}, metric.StartStamped, 90_000, 8},
		{"start follows the scrapes", scrape, 0, []report{{99, 100, 7}, {109.14, 110, 8}}, metric.StartStamped, 99_000, 8},
		{"start almost follows them", scrape, 0, []report{{99, 100, 7}, {109.16, 110, 8}}, metric.NewLife, 109_160, 15},
		{"restart", otlp, 0, []report{{10, 100, 7}, {105, 110, 8}}, metric.NewLife, 105_000, 15},
		{"restart on a slow clock", scrape, 0, []report{{10, 100, 7}, {75, 110, 8}, {75, 120, 9}}, metric.Ordinary, 100_001, 16},
		{"restart on a fast clock", scrape, 0, []report{{10, 100, 7}, {135, 110, 8}, {135, 130, 9}, {135, 140, 10}}, metric.Ordinary, 109_999, 17},
		{"wobble", scrape, 0, []report{{10, 100, 7}, {12, 110, 8}, {10, 120, 9}}, metric.StartWobbled, 10_000, 9},
		{"an old start appears", scrape, 0, []report{{0, 100, 7}, {10, 110, 8}}, metric.Ordinary, 10_000, 1},
		{"negative observations", scrape, metric.SumPart, []report{{90, 100, 7}, {90, 110, 3}}, metric.Ordinary, 90_000, 3},
		{"a sum falls with no start", scrape, metric.SumPart, []report{{0, 100, 7}, {0, 110, 3}}, metric.ValueFell, 100_001, 3},
		{"another part fell", scrape, metric.SumPart | metric.PartFell, []report{{0, 100, 7}, {0, 110, 8}}, metric.ValueFell, 100_001, 8},
	} {
		if reason, start, total := tell(c.source, c.flags, c.reports); reason != c.reason || start != c.start || total != c.total {
			t.Errorf("%s: %v, start %d, total %v; want %v, %d, %v", c.name, reason, start, total, c.reason, c.start, c.total)
		}
	}
}

func TestTrustedNewcomers(t *testing.T) {
	for claim, want := range map[int64]int64{0: 85_001, 5_000: 85_001, 90_000: 90_000, 100_020: 99_999, 130_000: 0} {
		s := metric.Sample{Claim: claim, Time: 100_000, Flags: metric.Scrape.Flags()}
		if settleAlone(nil, &s, 85_000); s.Start != want {
			t.Errorf("a reported start of %d became %d, want %d", claim, s.Start, want)
		}
	}
}

func TestDeltasThatTurnCumulative(t *testing.T) {
	prev := metric.Sample{Start: 40_000, Time: 100_000, Value: 3, Flags: metric.OTLP.Flags() | metric.Delta}
	for claim, want := range map[int64]Step{0: Nothing, 1_000: Nothing, 100_000: Birth, 105_000: Birth, 80_000: Birth} {
		s := metric.Sample{Claim: claim, Time: 110_000, Value: 50, Flags: metric.OTLP.Flags()}
		reason := settleAlone(&prev, &s, 0)
		if step, _ := Classify(PointOf(&prev), PointOf(&s), false); step != want || reason.Refused() {
			t.Errorf("with start %d: step %v, %v; want %v", claim, step, reason, want)
		}
	}
}

func TestContinuesAgreesWithSettle(t *testing.T) {
	r, agreed := rand.New(rand.NewPCG(1, 1)), 0
	for range 2000 {
		var series settledSeries
		flags := metric.Source(1+r.IntN(3)).Flags() | metric.Flags(r.IntN(2))*metric.Inferred | metric.Flags(r.IntN(2))*metric.Weighed
		var claim int64
		value := 1000.0
		for now := int64(100_000); now < 300_000; now += 10_000 {
			if r.IntN(4) == 0 {
				claim = []int64{0, now, now - 10_000, now - 5_000, now + 5_000, claim + 500, 1_000}[r.IntN(7)]
			}
			value += float64(r.IntN(30))
			if r.IntN(10) == 0 {
				value *= r.Float64()
			}
			prev := series.last()
			fast := prev != nil && value >= prev.Value && Continues(prev.Flags, prev.Claim, flags, claim)
			s, reason := series.settle(metric.Sample{Claim: claim, Time: now, Value: value, Flags: flags})
			if !fast {
				continue
			}
			agreed++
			if reason != metric.Ordinary || s.Start != prev.Start || s.Claim != prev.Claim || s.Flags != prev.Flags || s.Doubt != nil {
				t.Fatalf("after %+v came %+v, %v", prev, s, reason)
			}
		}
	}
	if agreed < 10_000 {
		t.Errorf("the shortcut was taken only %d times", agreed)
	}
}

// settledSeries is a series' samples, which it recalls its past from each time.
type settledSeries []metric.Sample

func (series settledSeries) last() *metric.Sample {
	if len(series) == 0 {
		return nil
	}
	return &series[len(series)-1]
}

func (series *settledSeries) settle(s metric.Sample) (metric.Sample, metric.Reason) {
	parts := []Part{{Sample: s, Previous: series.last()}}
	Settle(parts, &Evidence{Recall: func(int) *Past {
		return Recall(func(yield func(*metric.Sample) bool) {
			for i := len(*series) - 1; i >= 0 && yield(&(*series)[i]); i-- {
			}
		})
	}})
	if !parts[0].Reason.Refused() {
		*series = append(*series, parts[0].Sample)
	}
	return parts[0].Sample, parts[0].Reason
}
