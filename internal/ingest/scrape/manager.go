package scrape

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/discovery"
	"github.com/prometheus/prometheus/discovery/targetgroup"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Store takes the rows of each scrape.
type Store interface {
	Append(*metric.Batch) error
}

// Options are a Manager's settings that no reload changes.
type Options struct {
	Store Store
	// Memory is the budget that scrapes reserve from. Without one there is no limit.
	Memory     *budget.Budget
	Logger     *slog.Logger
	Registerer prometheus.Registerer
	// TypeAndUnitLabels adds __type__ and __unit__ to the series of pages.
	TypeAndUnitLabels bool
	// AlignTimestamps gives a scrape the time that it was due, if it began within
	// TimestampTolerance of that and within a hundredth of its interval.
	AlignTimestamps    bool
	TimestampTolerance time.Duration
	// DiscoveryInterval is about the longest that a discovered change waits. Zero means 5 seconds.
	DiscoveryInterval time.Duration
}

// Manager discovers and scrapes the targets of all jobs. Its methods are safe for concurrent use.
type Manager struct {
	env       *environment
	discovery *discovery.Manager
	stop      context.CancelFunc

	newDiscovery func(ctx context.Context, name string, logger *slog.Logger) *discovery.Manager

	mu    sync.Mutex
	pools map[string]*pool
}

// environment is what all pools and loops of a Manager have in common.
type environment struct {
	formats    formats
	departures departures
	alarms     alarms
	firstPages turns
	Options
	metrics *metrics
	// maxSeries is the store's limit, or 0.
	maxSeries atomic.Int64
	// ctx ends at shutdown.
	ctx   context.Context
	loops sync.WaitGroup
}

// NewManager returns a Manager with no jobs. Nothing is scraped before Run.
func NewManager(options Options) (*Manager, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	if options.Registerer == nil {
		options.Registerer = prometheus.NewRegistry()
	}
	registerer := prometheus.WrapRegistererWithPrefix("onset_", options.Registerer)
	discoveryMetrics, err := discovery.CreateAndRegisterSDMetrics(registerer)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	m := &Manager{env: &environment{Options: options, metrics: newMetrics(registerer), firstPages: newTurns(), ctx: ctx}, stop: stop}
	m.newDiscovery = func(ctx context.Context, name string, logger *slog.Logger) *discovery.Manager {
		return discovery.NewManager(ctx, redact.Logger(logger), registerer, discoveryMetrics,
			discovery.Name(name), discovery.Updatert(cmp.Or(options.DiscoveryInterval, 5*time.Second)))
	}
	if m.discovery, err = m.NewDiscovery(ctx, "scrape", options.Logger); err != nil {
		stop()
		return nil, err
	}
	return m, nil
}

// NewDiscovery returns a service discovery that ends with ctx. All those of a server must come from
// here, each with its own name, since they share metrics that can be registered only once.
func (m *Manager) NewDiscovery(ctx context.Context, name string, logger *slog.Logger) (*discovery.Manager, error) {
	if discoverer := m.newDiscovery(ctx, name, logger); discoverer != nil {
		return discoverer, nil
	}
	return nil, errors.New("the metrics of service discovery are already registered")
}

// ApplyConfig replaces all jobs, before or during Run. After an error the old ones go on unchanged.
func (m *Manager) ApplyConfig(c *config.Config) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.env.ctx.Err() != nil {
		return errors.New("scraping has stopped")
	}

	// The two servers of a redundant pair should not hit a target at the same moment.
	hostname, _ := os.Hostname()
	seed := hostname + c.Prometheus.GlobalConfig.ExternalLabels.String()

	jobs := make(map[string]*job, len(c.Jobs))
	sources := make(map[string]discovery.Configs, len(c.Jobs))
	for _, settings := range c.Jobs {
		var previous *job
		if p := m.pools[settings.JobName]; p != nil {
			previous = p.job
		}
		j, err := newJob(settings, previous, seed, m.env.TypeAndUnitLabels)
		if err != nil {
			return fmt.Errorf("job %q: %w", settings.JobName, redact.Error(err))
		}
		if _, err := j.client.get(); err != nil {
			m.env.Logger.Error("The scrapes of a job will fail until this is mended", "scrape_pool", j.JobName, "err", redact.Error(err))
		}
		jobs[j.JobName], sources[j.JobName] = j, j.ServiceDiscoveryConfigs
	}
	if err := m.discovery.ApplyConfig(sources); err != nil {
		return err
	}

	m.env.maxSeries.Store(int64(c.Onset.MaxSeries))
	pools := make(map[string]*pool, len(jobs))
	for name, j := range jobs {
		pools[name] = m.pools[name]
		if pools[name] == nil {
			pools[name] = newPool(j, m.env)
		} else {
			pools[name].reload(j)
		}
	}
	for name, p := range m.pools {
		if pools[name] == nil {
			p.remove()
		}
	}
	m.pools = pools
	return nil
}

// Run scrapes until ctx ends, and returns nil once nothing more will be stored. Stopping writes no
// stale markers, so that series go on unbroken after a restart. A Manager runs only once.
func (m *Manager) Run(ctx context.Context) error {
	var discovering sync.WaitGroup
	discovering.Go(func() { _ = m.discovery.Run() }) // Its only error is that it was stopped.
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case groups := <-m.discovery.SyncCh():
			m.discovered(groups)
		}
	}

	m.mu.Lock()
	m.stop()
	m.mu.Unlock()
	discovering.Wait()
	m.env.loops.Wait()
	return nil
}

func (m *Manager) discovered(groups map[string][]*targetgroup.Group) {
	// The lock is taken for one job at a time, so that the API does not wait for them all.
	for name, found := range groups {
		m.mu.Lock()
		if p := m.pools[name]; p != nil {
			p.sync(found)
		}
		m.mu.Unlock()
	}
}
