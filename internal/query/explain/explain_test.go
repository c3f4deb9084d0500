package explain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const zero = 1_700_000_000_000

// point is a start and a time in seconds after zero, and a value. A start of 0 is missing.
type point struct {
	start, time int64
	value       float64
}

func explainerOf(t *testing.T, kind metric.Kind, points []point) Explainer {
	s, err := store.Open(store.Options{Dir: "/data", FS: disktest.New(), Manual: true})
	if err != nil {
		t.Fatal(err)
	}
	b := &metric.Batch{Source: metric.Scrape}
	// The second series has all labels of the first.
	for _, ls := range []labels.Labels{labels.FromStrings("__name__", "x"), labels.FromStrings("__name__", "x", "more", "1")} {
		b.Series = append(b.Series, metric.SeriesRow{Row: b.Len(), Labels: ls, BornAfter: zero})
		for i, p := range points {
			b.Add(metric.SameSeries*metric.Ref(min(i, 1)), kind, (zero+p.start*1000)*min(max(p.start, -p.start), 1), zero+p.time*1000, p.value)
		}
	}
	if err := s.Append(b); err != nil {
		t.Fatal(err)
	}
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute, LookbackDelta: 5 * time.Minute}})
	return Explainer{Store: s, Engine: engine, General: engine.General(), Lookback: 5 * time.Minute}
}

func (e Explainer) at(seconds, width int64) (*Explanation, error) {
	matchers := []*labels.Matcher{labels.MustNewMatcher(labels.MatchEqual, "__name__", "x")}
	return e.Explain(context.Background(), matchers, time.UnixMilli(zero+seconds*1000), time.Duration(width)*time.Second)
}

func TestAStoryIsTold(t *testing.T) {
	x, err := explainerOf(t, metric.Cumulative, []point{
		{0, 10, 3}, {0, 20, 5}, {0, 30, metric.StaleMarker()}, {0, 50, 1}, {55, 60, 4}, {55, 70, 6},
	}).at(70, 70)
	if err != nil {
		t.Fatal(err)
	}
	var told []string
	for _, s := range x.Series.Samples {
		told = append(told, fmt.Sprint(s.Life, " ", s.Step, " ", s.StartOrigin, " ", s.Increment))
	}
	want := "1 birth inferred 3, 1 rise inferred 2, 0 stale unknown 0, 2 reset repaired 1, 3 reset reported 4, 3 rise reported 2"
	if got := strings.Join(told, ", "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	s := x.Series
	if got := fmt.Sprint(x.MatchCount, s.Total, *s.Increase, *s.Resets, s.Gaps, len(s.Notes)); got != fmt.Sprintf("2 12 12 2 [{%d %d}] 4", zero+20_000, zero+50_000) {
		t.Errorf("got %s with notes %q", got, s.Notes)
	}
	// Prometheus sees a rise of 8 over 60 s, and stretches it by the 10 s to the window's edge.
	if got := float64(*s.Prometheus); got < 9.33 || got > 9.34 {
		t.Errorf("Prometheus would answer %v", got)
	}

	text, err := json.Marshal(x)
	var back Explanation
	if err := errors.Join(err, json.Unmarshal(text, &back)); err != nil || !reflect.DeepEqual(back.Series.Samples[3:], s.Samples[3:]) {
		t.Errorf("JSON does not carry it: %v\n%s", err, text)
	}
}

func TestWhatIsLeftOutIsNamed(t *testing.T) {
	x, err := explainerOf(t, metric.Cumulative, []point{{-9, 10, 3}, {-9, 1000, 50}, {-9, 1010, 51}}).at(1010, 60)
	if err != nil {
		t.Fatal(err)
	}
	if s := x.Series; s.Total != 1 || s.Samples[0].InWindow || !strings.Contains(s.Samples[1].Why, "One of 11m30s") || !strings.Contains(s.Notes[0], "47 was left out") {
		t.Errorf("got %+v", s)
	}
}

func TestTheIncrementsAddUpToTheAnswer(t *testing.T) {
	for seed := range 200 {
		r := storetest.Seeded(seed)
		var points []point
		for now := int64(1); len(points) < 30; {
			now += 1 + r.Int64N(1<<r.IntN(11))
			points = append(points, point{[]int64{0, -50, now - 1, now - r.Int64N(400)}[r.IntN(4)], now, float64(len(points) * r.IntN(3))})
		}
		x, err := explainerOf(t, []metric.Kind{metric.Cumulative, metric.Interval, metric.Plain}[seed%3], points).at(points[r.IntN(30)].time, 1+r.Int64N(900))
		if err != nil || x.Series.Increase == nil || *x.Series.Increase != x.Series.Total {
			t.Fatalf("seed %d: %+v, %v", seed, x.Series, err)
		}
	}
}

func TestAHugeWindowIsRefused(t *testing.T) {
	points := make([]point, MaxSamples+1)
	for i := range points {
		points[i].time = int64(i + 1)
	}
	if _, err := explainerOf(t, metric.Plain, points).at(MaxSamples+1, MaxSamples+1); !errors.Is(err, ErrTooManySamples) {
		t.Errorf("got %v", err)
	}
}
