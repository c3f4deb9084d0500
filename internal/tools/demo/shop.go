package demo

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
)

const (
	ordersName = "shop_orders_total"
	errorsName = "shop_payment_errors_total"
	bootsName  = "shop_boots_total"
	mailsName  = "shop_mails_total"

	// In each cycle of rounds, a payment fails in one, and the shop is down in a later one.
	cycleRounds, errorRound, crashRound = 12, 3, 7
)

// shop is scraped for its orders, errors and boots, and pushes its mails as deltas.
type shop struct {
	// process is nil while the shop is down.
	process atomic.Pointer[process]
	// ledger is the truth, by the name of the metric.
	ledger map[string]int

	pushURL  string
	lastPush time.Time
	random   *rand.Rand
}

// process is all that a crash destroys.
type process struct {
	http.Handler
	orders prometheus.Counter
	errors *prometheus.CounterVec
}

func newShop(pushURL string) *shop {
	return &shop{ledger: map[string]int{}, pushURL: pushURL, random: rand.New(rand.NewPCG(1, 2))}
}

func (s *shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if p := s.process.Load(); p != nil {
		p.ServeHTTP(w, r)
	} else {
		http.Error(w, "the shop is down", http.StatusServiceUnavailable)
	}
}

func (s *shop) boot() *process {
	registry := prometheus.NewRegistry()
	auto := promauto.With(registry)
	auto.NewCounter(prometheus.CounterOpts{Name: bootsName, Help: "Times that the shop has started."}).Inc()
	p := &process{
		Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		orders:  auto.NewCounter(prometheus.CounterOpts{Name: ordersName, Help: "Orders taken."}),
		errors:  auto.NewCounterVec(prometheus.CounterOpts{Name: errorsName, Help: "Payments that failed."}, []string{"reason"}),
	}
	s.ledger[bootsName]++
	s.lastPush = time.Now().Add(-time.Millisecond)
	s.process.Store(p)
	return p
}

// play plays a round, counted from 1, and returns the news of it, if any.
func (s *shop) play(ctx context.Context, round int) (news string, _ error) {
	if round%cycleRounds == crashRound {
		s.process.Store(nil)
		return "The shop crashed, and its counters are gone.", nil
	}
	p, orders := s.process.Load(), 1+s.random.IntN(5)
	if p == nil {
		p, orders, news = s.boot(), orders+20, "The shop opened to a queue of customers."
	}
	p.orders.Add(float64(orders))
	s.ledger[ordersName] += orders
	if round%cycleRounds == errorRound {
		p.errors.WithLabelValues("card_declined").Inc()
		s.ledger[errorsName]++
		news = "A payment failed, and its series appeared with the value 1."
	}
	mails := 2 + s.random.IntN(3)
	s.ledger[mailsName] += mails
	return news, s.pushMails(ctx, mails)
}

func (s *shop) pushMails(ctx context.Context, mails int) error {
	metrics := pmetric.NewMetrics()
	resource := metrics.ResourceMetrics().AppendEmpty()
	resource.Resource().Attributes().PutStr("service.name", "mailer")
	m := resource.ScopeMetrics().AppendEmpty().Metrics().AppendEmpty()
	m.SetName(mailsName)
	m.SetDescription("Mails sent.")
	sum := m.SetEmptySum()
	sum.SetIsMonotonic(true)
	sum.SetAggregationTemporality(pmetric.AggregationTemporalityDelta)
	point, now := sum.DataPoints().AppendEmpty(), time.Now()
	point.SetStartTimestamp(pcommon.NewTimestampFromTime(s.lastPush))
	point.SetTimestamp(pcommon.NewTimestampFromTime(now))
	point.SetIntValue(int64(mails))
	s.lastPush = now

	body, err := new(pmetric.ProtoMarshaler).MarshalMetrics(metrics)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.pushURL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-protobuf")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the shop's push was answered with %s", response.Status)
	}
	return nil
}
