package scrape

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	promscrape "github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// rig is a running Manager on a real store.
type rig struct {
	*Manager
	t        *testing.T
	dir      string
	store    *store.Store
	registry *prometheus.Registry
	log      syncBuffer
	// fault, if set, sees each batch first and may refuse it.
	fault    atomic.Pointer[func(*metric.Batch) error]
	shutDown func()
}

func newRig(t *testing.T) *rig {
	t.Helper()
	return newRigWithin(t, nil)
}

// newRigWithin gives the budget to the scrapes alone.
func newRigWithin(t *testing.T, memory *budget.Budget) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{t: t, dir: t.TempDir(), registry: prometheus.NewRegistry()}
	var err error
	r.store, err = store.Open(store.Options{Dir: filepath.Join(r.dir, "data"), Logger: slog.New(slog.DiscardHandler)})
	r.must(err)
	r.Manager, err = NewManager(Options{
		Store: r, Memory: memory, Registerer: r.registry, Logger: slog.New(slog.NewTextHandler(&r.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		AlignTimestamps: true, TimestampTolerance: 2 * time.Millisecond, DiscoveryInterval: 20 * time.Millisecond,
	})
	r.must(err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- r.Run(ctx) }()
	r.shutDown = sync.OnceFunc(func() {
		cancel()
		r.must(<-done)
	})
	t.Cleanup(func() {
		r.shutDown()
		r.must(r.store.Close())
	})
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) Append(b *metric.Batch) error {
	if fault := r.fault.Load(); fault != nil {
		if err := (*fault)(b); err != nil {
			return err
		}
	}
	return r.store.Append(b)
}

func (r *rig) inject(fault func(*metric.Batch) error) { r.fault.Store(&fault) }

func (r *rig) write(name, text string) {
	r.t.Helper()
	r.must(os.WriteFile(filepath.Join(r.dir, name+".new"), []byte(text), 0o600))
	r.must(os.Rename(filepath.Join(r.dir, name+".new"), filepath.Join(r.dir, name)))
}

// load reads a configuration that scrapes ten times a second. A timeout cannot be longer than that,
// so on a busy machine any scrape may fail, and tests must allow for it.
func (r *rig) load(jobs ...string) *config.Config {
	r.t.Helper()
	text := "global: {scrape_interval: 100ms}\nscrape_configs:\n"
	for _, job := range jobs {
		text += "- {" + job + "}\n"
	}
	c, err := config.Load([]byte(text), r.dir, config.Defaults{}, nil)
	r.must(err)
	return c
}

func (r *rig) apply(jobs ...string) {
	r.t.Helper()
	r.must(r.ApplyConfig(r.load(jobs...)))
}

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("never saw %s; log:\n%.3000s", what, r.log.String())
		}
	}
}

// series returns all samples of the matching series, by their labels as text.
func (r *rig) series(selector string) map[string]*metric.Run {
	r.t.Helper()
	matchers, err := parser.NewParser(parser.Options{}).ParseMetricSelector(selector)
	r.must(err)
	querier, err := r.store.Querier(0, math.MaxInt64)
	r.must(err)
	defer querier.Close()
	found := map[string]*metric.Run{}
	set := querier.Select(context.Background(), false, nil, matchers...)
	for set.Next() {
		run := new(metric.Run)
		r.must(set.At().(interface {
			Read(*metric.Run, int64, int64) error
		}).Read(run, 0, math.MaxInt64))
		found[set.At().Labels().String()] = run
	}
	r.must(set.Err())
	return found
}

// samples returns those of the one matching series, if there is one.
func (r *rig) samples(selector string) []metric.Sample {
	r.t.Helper()
	found := r.series(selector)
	if len(found) > 1 {
		r.t.Fatalf("%s matches %v", selector, found)
	}
	var samples []metric.Sample
	for _, run := range found {
		for i := range run.Len() {
			samples = append(samples, run.At(i))
		}
	}
	return samples
}

// awaitValue waits until the newest sample has the value, bit for bit.
func (r *rig) awaitValue(selector string, want float64) {
	r.t.Helper()
	r.await(fmt.Sprint(selector, " = ", want), func() bool {
		samples := r.samples(selector)
		return len(samples) > 0 && math.Float64bits(samples[len(samples)-1].Value) == math.Float64bits(want)
	})
}

func (r *rig) awaitStale(selector string) {
	r.t.Helper()
	r.awaitValue(selector, metric.StaleMarker())
}

func (r *rig) awaitMore(selector string, count int) {
	r.t.Helper()
	want := len(r.samples(selector)) + count
	r.await("more of "+selector, func() bool { return len(r.samples(selector)) >= want })
}

// awaitError waits until the job's first target shows an error with the text, and returns it whole.
func (r *rig) awaitError(job, text string) (whole string) {
	r.t.Helper()
	r.await(job+" fail with "+text, func() bool {
		targets := r.TargetsActive()[job]
		if len(targets) == 0 {
			return false
		}
		whole = fmt.Sprint(targets[0].LastError())
		return strings.Contains(whole, text) && targets[0].Health() == promscrape.HealthBad
	})
	return whole
}

// assertStaleOnlyWhenDown allows for the scrapes that time out on a busy machine.
func (r *rig) assertStaleOnlyWhenDown(selector string) {
	r.t.Helper()
	samples := r.samples(selector)
	down := map[int64]bool{}
	for _, s := range r.samples("up") {
		down[s.Time] = s.Value == 0
	}
	for _, s := range samples {
		if s.IsStale() && !down[s.Time] {
			r.t.Errorf("%s is stale at %d", selector, s.Time)
		}
	}
}

func targetLabel(t *promscrape.Target, name string) string {
	return t.Labels(labels.NewBuilder(labels.EmptyLabels())).Get(name)
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// site is a target whose answer a test can change.
type site struct {
	address string
	handler atomic.Pointer[http.HandlerFunc]
}

func newSite(t *testing.T, page string) *site {
	s := new(site)
	s.show(page)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*s.handler.Load())(w, r) }))
	t.Cleanup(server.Close)
	s.address = server.Listener.Addr().String()
	return s
}

func (s *site) answer(handler http.HandlerFunc) { s.handler.Store(&handler) }
func (s *site) show(page string)                { s.answer(textPage(page)) }

// job is a scrape configuration for the site, with more settings.
func (s *site) job(name, settings string) string { return staticJob(name, s.address, settings) }

func staticJob(name, address, settings string) string {
	return fmt.Sprintf("job_name: %s, static_configs: [{targets: ['%s']}], %s", name, address, settings)
}

func textPage(page string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4")
		_, _ = io.WriteString(w, page)
	}
}
