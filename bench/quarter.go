package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	quarterDays, quarterTargets = 90, 100
	// quarterScrapesPerPass is six hours.
	quarterScrapesPerPass = 6 * scrapesPerHour
	quarterPassesPerDay   = 24 * scrapesPerHour / quarterScrapesPerPass
)

// longRanges asks for 90 days of 100 counters or 100 gauges, all in merged blocks.
func longRanges(context.Context, *lab) (measure, error) {
	b := newQuarterBacklog()
	var questions []question
	for _, steps := range []struct {
		name   string
		before time.Duration
	}{{"at midnight", 0}, {"at 13:47", day - 13*time.Hour - 47*time.Minute}} {
		daily := func(function, metric string, tolerance float64) question {
			last := b.to.Add(-steps.before)
			first := last.Add(-(quarterDays - 1) * day)
			return rangeQuestion("daily "+function+" "+steps.name, function+"("+metric+"[1d])", first, last, day, tolerance)
		}
		questions = append(questions,
			daily("increase", "orders_total", 1e-3),
			daily("max_over_time", "queue_length", roundingTolerance),
			daily("avg_over_time", "queue_length", roundingTolerance),
		)
	}
	e := newExaminer(append(questions, instantQuestion("increase over 90 days", "increase(orders_total[90d])", b.to, 1e-3))...)
	e.patience = time.Second
	return func(servers []*server) error {
		for _, s := range servers {
			s.keepsMonths = true
		}
		return b.examine(servers, e)
	}, nil
}

// shop is a target with a counter and a gauge. It restarts about every ten days.
type shop struct{ orders, queueLength int }

func (s *shop) advance(r *rand.Rand, meanOrders int) {
	const scrapesPerRestart = 10 * 24 * scrapesPerHour
	if r.IntN(scrapesPerRestart) == 0 {
		*s = shop{}
	}
	s.orders += r.IntN(2*meanOrders + 1)
	s.queueLength = max(0, s.queueLength+r.IntN(41)-20-s.queueLength/200)
}

func newQuarterBacklog() *backlog {
	b := &backlog{protocol: remoteWrite, passesPerFlush: quarterPassesPerDay, flushesAll: true, to: settledDay().Add(day)}
	b.from = b.to.Add(-quarterDays * day)
	random := rand.New(rand.NewPCG(7, 8))
	shops := make([]shop, quarterTargets)
	for pass := range quarterDays * quarterPassesPerDay {
		var scraped [][]series
		for target := range shops {
			instance := fmt.Sprintf("shop-%d.eu-central-1.example:8080", target)
			orders := series{labels: []string{"__name__", "orders_total", "instance", instance, "job", "shop"}}
			queue := series{labels: []string{"__name__", "queue_length", "instance", instance, "job", "shop"}}
			for n := range quarterScrapesPerPass {
				s := &shops[target]
				s.advance(random, 1+target)
				at := scrapeTime(b.from, target, pass*quarterScrapesPerPass+n)
				orders.samples = append(orders.samples, sample{time: at, value: float64(s.orders)})
				queue.samples = append(queue.samples, sample{time: at, value: float64(s.queueLength)})
			}
			scraped = append(scraped, []series{orders, queue})
		}
		b.addPass(scraped)
	}
	return b
}
