package starts_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

const (
	firstScrape = 1_800_000_000_000
	interval    = 15_000
	scrapes     = 120
)

// counter is one counter of a simulated program, and what a scraper can know of it.
type counter struct {
	born  int64 // by the true clock, or 0 while the program lacks it
	value int
	// shown is the value on the last page that was scraped, and unseen the events of this life since.
	shown, unseen int
	everShown     bool
	restarted     bool
	// observed is the events that each scrape brought to light.
	observed map[int64]int
}

type scrapedProgram struct {
	r        *rand.Rand
	format   int
	skew     int64
	counters []*counter
}

var contentTypes = []string{"application/openmetrics-text; version=1.0.0", "application/openmetrics-text; version=2.0.0", "text/plain", "text/plain"}

func (p *scrapedProgram) givesStarts() bool { return p.format < 3 }

// run lets the time up to a scrape pass. What a program counted but never showed dies with it.
func (p *scrapedProgram) run(now int64) {
	restarts := p.r.IntN(12) == 0
	for _, c := range p.counters {
		if restarts && c.born != 0 {
			c.born, c.value, c.unseen, c.restarted = 0, 0, 0, true
		}
		if c.born == 0 && (p.r.IntN(6) == 0 || c.restarted && !p.givesStarts()) {
			// Lives of equal age when scraped would look like a client that stamps its clock.
			c.born = now - 1_000 - (now-firstScrape)/interval*110
		}
		if c.born != 0 {
			events := p.r.IntN(1 + p.r.IntN(20))
			c.value, c.unseen = c.value+events, c.unseen+events
		}
	}
}

func (p *scrapedProgram) scrape(now int64) string {
	var values, created strings.Builder
	for i, c := range p.counters {
		if c.born == 0 {
			continue
		}
		start := float64(c.born+p.skew) / 1000
		switch c.observed[now] = c.unseen; {
		case now == firstScrape, !c.everShown && p.givesStarts() && c.born+p.skew > now:
			c.observed[now] = 0 // a day's history, or a start in the future
		case c.restarted && !p.givesStarts() && c.value >= c.shown:
			c.observed[now] = c.value - c.shown // nothing shows the restart
		}
		c.shown, c.unseen, c.everShown, c.restarted = c.value, 0, true, false
		fmt.Fprintf(&values, "events_total{id=\"%d\"} %d", i, c.value)
		if p.format == 1 {
			fmt.Fprintf(&values, " st@%.3f", start)
		}
		values.WriteString("\n")
		fmt.Fprintf(&created, "events_created{id=\"%d\"} %.3f\n", i, start)
	}
	return []string{
		"# TYPE events counter\n" + values.String() + created.String() + "# EOF\n",
		"# TYPE events_total counter\n" + values.String() + "# EOF\n",
		"# TYPE events_total counter\n" + values.String() + "# TYPE events_created gauge\n" + created.String(),
		"# TYPE events_total counter\n" + values.String(),
	}[p.format]
}

func TestEveryObservableEventOfATrustedTargetIsCountedOnceInAnyWindow(t *testing.T) {
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute, Parser: query.NewParser(parser.Options{})}})
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	for seed := range 120 {
		r := storetest.Seeded(seed)
		p := &scrapedProgram{r: r, format: seed % 4, skew: int64(r.IntN(3)-1) * r.Int64N(40_000)}
		for i := range 5 {
			p.counters = append(p.counters, &counter{observed: map[int64]int{}})
			if i < 2 {
				p.counters[i].born, p.counters[i].value = firstScrape-86_400_000, r.IntN(1000)
			}
		}
		options := store.Options{Dir: "/data", FS: disktest.New(), Manual: true, Now: func() time.Time { return time.UnixMilli(2 * firstScrape) }}
		s, err := store.Open(options)
		must(err)
		reader := page.NewReader(page.Settings{InferStarts: true, Policy: metric.Trust, Validation: model.UTF8Validation, Shared: page.NewShared()})

		for i, failing := int64(0), 0; i < scrapes; i++ {
			now, b := firstScrape+i*interval, &metric.Batch{Source: metric.Scrape}
			if i > 0 {
				p.run(now)
			}
			if failing > 0 {
				reader.Absent(b, now)
				failing--
			} else {
				_, err := reader.Read(b, []byte(p.scrape(now)), contentTypes[p.format], now)
				must(err)
				failing = r.IntN(10) / 9 * r.IntN(6)
			}
			must(s.Append(b))
			reader.Commit(b)
			switch r.IntN(30) {
			case 0:
				must(s.Flush())
				reader.Forget()
			case 1:
				must(s.Sync())
				s, err = store.Open(options)
				must(err)
				reader.Forget()
			}
		}

		for range 6 {
			window := 1 + r.Int64N(1<<(10+r.IntN(12)))
			window = max(window, scrapes*interval/2000)
			from := firstScrape - r.Int64N(window)
			for i, c := range p.counters {
				want, got := map[int64]int{}, map[int64]int{}
				for at, events := range c.observed {
					if events > 0 {
						want[from+(at-from+window-1)/window*window] += events
					}
				}
				q, err := engine.NewRangeQuery(context.Background(), s, nil, fmt.Sprintf(`increase(events_total{id="%d"}[%dms])`, i, window),
					time.UnixMilli(from), time.UnixMilli(firstScrape+scrapes*interval+window), time.Duration(window)*time.Millisecond)
				must(err)
				matrix, err := q.Exec(context.Background()).Matrix()
				must(err)
				for _, series := range matrix {
					for _, point := range series.Floats {
						if point.F != float64(int(point.F)) {
							t.Fatalf("seed %d: %v events", seed, point.F)
						} else if point.F != 0 {
							got[point.T] = int(point.F)
						}
					}
				}
				if q.Close(); fmt.Sprint(got) != fmt.Sprint(want) {
					t.Fatalf("seed %d, counter %d, window %d:\n got %v\nwant %v", seed, i, window, got, want)
				}
			}
		}
	}
}
