//go:build soak

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/common/model"
)

// remote returns a handle for another goroutine, which only sends requests, across restarts.
func (o *onset) remote() *onset {
	return &onset{t: o.t, addresses: maps.Clone(o.addresses), scheme: o.scheme, client: &http.Client{Timeout: patience, Transport: &http.Transport{}}}
}

// soakSender pushes one counter, which restarts now and then. Like a real sender, it repeats a request
// until that is acknowledged.
type soakSender struct {
	to           *onset
	protocol     string
	truth        *accounts
	acknowledged atomic.Int64
	// firstOfLife is the time of the first point after the last restart.
	firstOfLife time.Time
}

func (s *soakSender) account() account { return account{pushedName, s.protocol} }

func (s *soakSender) run(ctx context.Context) {
	// The first value is 0, since Remote Write 1.0 makes it a baseline.
	last := point{start: time.Now().Add(-time.Second), time: time.Now()}
	for events := 0; s.deliver(last); {
		s.acknowledged.Add(int64(events))
		if !rest(ctx, 200*time.Millisecond) {
			return
		}
		events = 1 + rand.IntN(9)
		next := point{last.start, time.Now(), last.value + float64(events)}
		switch {
		case s.protocol == "otlp-delta":
			next.start, next.value = last.time, float64(events)
		case rand.IntN(50) == 0 && s.showsRestart(last, float64(events)):
			next.start, next.value = last.time.Add(100*time.Millisecond), float64(events)
			s.firstOfLife = next.time
		}
		s.truth.add(s.account(), float64(events))
		last = next
	}
}

// showsRestart reports whether a restart after a point could be told from a rise. Without starts only a fall
// shows it, and the starts of two restarts in a row can look like stamps of the time.
func (s *soakSender) showsRestart(last point, value float64) bool {
	if s.protocol == "rw1" {
		return value < last.value
	}
	return !last.time.Equal(s.firstOfLife)
}

func (s *soakSender) deliver(p point) bool {
	for deadline := time.Now().Add(3 * patience); ; {
		err := s.to.push(s.protocol, s.protocol, p)
		if err == nil {
			return true
		}
		if strings.Contains(err.Error(), "status 4") || time.Now().After(deadline) {
			s.to.t.Errorf("%s: %v", s.protocol, err)
			return false
		}
		if !rest(s.to.t.Context(), 100*time.Millisecond) {
			return false
		}
	}
}

// rest is false if the context ends first.
func rest(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// sendStatsD sends counts and timings. Nothing acknowledges them, so the caller must see them stored
// before it kills the server.
func sendStatsD(o *onset, truth *accounts, luck *rand.Rand) {
	conn, err := net.Dial("tcp", o.addresses["statsd"])
	must(o.t, err)
	for range 20 {
		n := 1 + luck.IntN(5)
		_, err := fmt.Fprintf(conn, "clicks:%d|c|#job:statsd,button:%d\nlatency:%d|ms|#job:statsd\n", n, luck.IntN(5), 1+luck.IntN(900))
		must(o.t, err)
		truth.add(clicks, float64(n))
		truth.add(latencies, 1)
	}
	must(o.t, conn.Close())
}

// keepReading reads as dashboards do, and checks the senders' totals on the way.
func keepReading(ctx context.Context, o *onset, senders []*soakSender) {
	for i := 0; rest(ctx, 400*time.Millisecond); i++ {
		now := time.Now().Unix()
		paths := []string{
			fmt.Sprintf("/api/v1/query_range?query=sum(rate(orders_total[10s]))&start=%d&end=%d&step=5", now-120, now),
			"/api/v1/query?query=histogram_quantile(0.9,rate(wait_bucket[1m]))",
			fmt.Sprintf("/api/v1/series?match[]=orders_total&start=%d", now-10),
			"/api/v1/label/batch/values",
			"/api/v1/explain?query=launches_total",
			"/federate?match[]=orders_total",
			"/api/v1/status/sources",
		}
		_, err := readIfUp(o, paths[i%len(paths)])
		if err = errors.Join(err, senders[i%len(senders)].checkStored(o)); err != nil {
			o.t.Error(err)
			return
		}
	}
}

// checkStored expects the store to hold all that was acknowledged, and no more than was sent.
func (s *soakSender) checkStored(o *onset) error {
	least := float64(s.acknowledged.Load())
	body, err := readIfUp(o, "/api/v1/query?query="+url.QueryEscape(s.account().increase("")))
	if body == "" {
		return err
	}
	var answer struct{ Data struct{ Result model.Vector } }
	if err := json.Unmarshal([]byte(body), &answer); err != nil {
		return err
	}
	if got, most := total(answer.Data.Result), s.truth.of(s.account()); got < least || got > most {
		return fmt.Errorf("%s: the store has %g events, with %g acknowledged and %g sent", s.protocol, got, least, most)
	}
	return nil
}

// readIfUp returns nothing if the server is down, starting or stopping.
func readIfUp(o *onset, path string) (string, error) {
	r, unreachable := o.try(http.MethodGet, path, nil)
	if unreachable == nil && r.status == http.StatusOK {
		return r.body, nil
	}
	if unreachable == nil && r.status != http.StatusServiceUnavailable {
		return "", fmt.Errorf("GET %s: status %d: %.500s", path, r.status, r.body)
	}
	return "", nil
}
