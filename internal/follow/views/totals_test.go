package views

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// The view named changing has its interval changed by reloads.
const fleetViews = `
by_zone:   {match: events_total, output: "zone:*", keep: [zone]}
as_deltas: {match: events_total, output: "deltas:*", drop: [pod], interval: 20s, temporality: delta, store_input: false}
chained:   {match: "deltas:events_total", output: chained_total, keep: [], interval: 2m}
changing:  {match: events_total, output: changing_total, interval: %ds}
shapes:    {match: '{__name__=~"wait|size"}', output: "all:*", keep: [], max_buckets: 6}
shape_deltas: {match: '{__name__=~"wait|size"}', output: "each:*", keep: [], temporality: delta, interval: 30s}
`

// pod observes values, and reports them as a counter and as both kinds of histogram.
type pod struct {
	name, zone   string
	source       metric.Source
	isDelta      bool
	bounds       []float64
	scale        int32
	start, lives int
	observed     []float64
}

// report is on its way to the store until that has acknowledged it.
type report struct {
	source  metric.Source
	due     int
	samples []sample
}

// fleet is pods that come and go, and the truth about what they have reported.
type fleet struct {
	*rig
	random   *rand.Rand
	pods     []*pod
	born     int
	sent     []report
	observed []float64
	byZone   map[string]float64
}

func (f *fleet) chance(oneIn int) bool { return f.random.IntN(oneIn) == 0 }

// restart gives a pod a new life, perhaps with other buckets.
func (f *fleet) restart(p *pod) {
	// A start that moved about as far as the time would be taken for a client's clock.
	p.lives++
	p.start, p.observed, p.scale = f.now-1-2*p.lives%9, nil, int32(f.random.IntN(4))
	p.bounds = [][]float64{{2, 4, 8}, {2, 4, 8}, {1, 4, 6}}[f.random.IntN(3)]
}

// live passes ten seconds in the pods.
func (f *fleet) live() {
	if len(f.pods) < 5 && f.chance(3) {
		f.born++
		p := &pod{name: fmt.Sprint(f.born), zone: []string{"east", "west"}[f.random.IntN(2)]}
		p.source = []metric.Source{metric.OTLP, metric.OTLP, metric.Scrape, metric.RemoteWrite}[f.random.IntN(4)]
		p.isDelta = p.source == metric.OTLP && f.chance(2)
		f.restart(p)
		f.pods = append(f.pods, p)
	}
	for _, p := range f.pods {
		if f.chance(15) {
			f.restart(p)
		}
		for range f.random.IntN(4) {
			v := float64(1 + f.random.IntN(12))
			p.observed, f.observed = append(p.observed, v), append(f.observed, v)
			f.byZone[p.zone]++
		}
		f.send(p)
	}
	f.pods = slices.DeleteFunc(f.pods, func(*pod) bool { return f.chance(12) })
}

func (f *fleet) send(p *pod) {
	identity := fmt.Sprintf(`{pod=%q,zone=%q}`, p.name, p.zone)
	samples := append(classicOf("wait", p.name, p.start, f.now, p.bounds, p.observed...),
		counter("events_total"+identity, p.start, f.now, float64(len(p.observed))),
		native("size"+identity, p.start, f.now, exponentialOf(p.scale, p.observed...)))
	if p.isDelta {
		for i := range samples {
			samples[i].kind ^= metric.Cumulative | metric.Interval
		}
		p.start, p.observed = f.now, nil
	}
	due := f.now
	if f.chance(5) {
		due += f.random.IntN(150)
	}
	if cut := 1 + f.random.IntN(4); p.source == metric.RemoteWrite {
		f.sent, samples = append(f.sent, report{p.source, due + f.random.IntN(2), samples[:cut]}), samples[cut:]
	}
	f.sent = append(f.sent, report{p.source, due, samples})
}

// deliver tries the reports that are due, and sometimes loses the acknowledgement.
func (f *fleet) deliver() {
	f.sent = slices.DeleteFunc(f.sent, func(r report) bool {
		return r.due <= f.now && f.try(r.source, r.samples...) == nil && !f.chance(20)
	})
}

// serve passes ten seconds in the server.
func (f *fleet) serve() {
	for range 5 {
		f.deliver()
		f.runTo(f.now + 2)
	}
}

// failSoon makes the disk fail from one of its next calls on.
func (f *fleet) failSoon() {
	left := f.random.IntN(40)
	f.fs.Before = func(string, string) error {
		if left--; left < 0 {
			return errors.New("the disk has failed")
		}
		return nil
	}
}

func (f *fleet) suffer() {
	switch f.random.IntN(30) {
	case 0, 1:
		f.failSoon()
	case 2:
		f.reload(f.config)
	case 3:
		f.reload(fmt.Sprintf(fleetViews, 10+f.random.IntN(100)))
	case 4:
		_ = f.store.Flush()
	case 5:
		f.crash(f.random, 0)
	case 6:
		for range f.random.IntN(40) {
			f.now += 10
			f.live()
		}
		f.crash(f.random, 0)
	}
	if f.fs.Before != nil && f.chance(3) {
		if f.fs.Before = nil; f.chance(2) {
			f.crash(f.random, 0)
		}
	}
}

func TestEachViewsTotalIsTheNumberOfEvents(t *testing.T) {
	for seed := range 25 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			f := &fleet{rig: newRig(t, fmt.Sprintf(fleetViews, 60)), random: rand.New(rand.NewPCG(uint64(seed), 0)), byZone: map[string]float64{}}
			for f.now = 10; f.now < 1500 || len(f.byZone) < 2; {
				f.live()
				f.suffer()
				f.serve()
			}
			for f.fs.Before = nil; len(f.sent) > 0; f.serve() {
				if f.now > 10_000 {
					t.Fatal("the store takes no more")
				}
			}
			f.runTo(f.now + 60)
			f.now += 3 * 3600
			f.runTo(f.now + 300)
			f.checkTotals()
			f.checkShapes("all")
			f.checkShapes("each")
			for _, v := range f.manager.state.Views {
				if len(v.Groups) > 0 {
					t.Errorf("%s still holds %d groups", v.Name, len(v.Groups))
				}
			}
		})
	}
}

func (f *fleet) checkTotals() {
	events := float64(len(f.observed))
	f.check(`increase(wait_count[1d])`, events)
	f.check(`increase(wait_bucket{le="4"}[1d])`, countUpTo(f.observed, 4))
	for zone, n := range f.byZone {
		f.check(fmt.Sprintf(`increase(zone:events_total{zone=%q}[1d])`, zone), n)
	}
	f.check(`increase(chained_total[1d])`, events)
	f.check(`increase(changing_total[1d])`, events)
	f.check(`increase(deltas:events_total[1d])`, events)
	for _, view := range []string{"all", "each"} {
		f.check(`increase(`+view+`:wait_count[1d])`, events)
		f.check(`increase(`+view+`:wait_bucket{le="+Inf"}[1d])`, events)
		f.check(`increase(`+view+`:wait_bucket{le="4"}[1d])`, countUpTo(f.observed, 4))
		f.check(`increase(`+view+`:wait_sum[1d])`, sumOf(f.observed))
		f.check(`histogram_count(increase(`+view+`:size[1d]))`, events)
		f.check(`histogram_sum(increase(`+view+`:size[1d]))`, sumOf(f.observed))
	}
	// A life ends only with a stale marker, and nothing falls within one.
	for name, run := range f.stored(`{onset_view=~".+"}`) {
		for i := 1; i < run.Len(); i++ {
			prev, cur := run.At(i-1), run.At(i)
			if prev.HasValue() && cur.HasValue() && (cur.Value < 0 || !cur.Flags.Has(metric.Delta) && (cur.Start != prev.Start || starts.Fell(&prev, &cur))) {
				f.t.Errorf("%s goes from %+v to %+v", name, prev, cur)
			}
		}
	}
}

// checkShapes expects no bucket of a classic output ever to hold fewer events than one below it.
func (f *fleet) checkShapes(view string) {
	runs, below := f.stored(view+`:wait_bucket`), map[int64]float64{}
	for _, bound := range []float64{1, 2, 4, 6, 8, math.Inf(1)} {
		for name, run := range runs {
			for i := 0; i < run.Len() && strings.Contains(name, fmt.Sprintf(`le="%g"`, bound)); i++ {
				if s := run.At(i); s.Value < below[s.Time] {
					f.t.Errorf("%s is %v at %d, and a lower bucket %v", name, s.Value, s.Time, below[s.Time])
				} else if s.HasValue() {
					below[s.Time] = s.Value
				}
			}
		}
	}
}
