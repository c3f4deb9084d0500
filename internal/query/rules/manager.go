package rules

import (
	"context"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/discovery"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/features"
)

// stopGrace is how long a rule that is being evaluated may go on once the manager is told to stop.
const stopGrace = 5 * time.Second

// Settings are the flags of rules and alerts. They mean what Prometheus's do.
type Settings struct {
	OutageTolerance, GracePeriod, ResendDelay time.Duration
	// Concurrent lets up to MaxConcurrent rules that do not depend on each other run at once.
	Concurrent    bool
	MaxConcurrent int

	QueueCapacity, BatchSize int
	DrainOnShutdown          bool
}

// Store takes the results of rules, and gives back the state of alerts after a restart.
type Store interface {
	storage.Queryable
	storage.AppendableV2
}

// Options configure a Manager. Only Registerer and Features may be nil.
type Options struct {
	Settings
	Store Store
	// Source is what rules query: the store, and any remote servers.
	Source storage.Queryable
	Engine promql.QueryEngine
	Parser parser.Parser
	// NewDiscovery returns a service discovery that ends with ctx.
	NewDiscovery func(ctx context.Context, name string, logger *slog.Logger) (*discovery.Manager, error)
	ExternalURL  *url.URL

	Logger     *slog.Logger
	Registerer prometheus.Registerer
	Features   features.Collector
}

// Manager runs the rules of one Set after another.
type Manager struct {
	groups      *promrules.Manager
	alerting    *alerting
	loader      *loader
	metrics     *promrules.Metrics
	externalURL string
	queryOffset atomic.Int64
	// abort cancels the queries of rules.
	abort context.CancelFunc
}

// NewManager returns a Manager with no rules. Nothing is evaluated or sent before Run.
func NewManager(o Options) (*Manager, error) {
	if o.Registerer != nil {
		o.Registerer = prometheus.WrapRegistererWithPrefix("onset_", o.Registerer)
	}
	alerting, err := newAlerting(o)
	if err != nil {
		return nil, err
	}
	external := *o.ExternalURL
	external.User = nil // It goes into every alert.
	m := &Manager{
		alerting: alerting, loader: &loader{parser: o.Parser},
		metrics: promrules.NewGroupMetrics(o.Registerer), externalURL: external.String(),
	}
	var ctx context.Context
	ctx, m.abort = context.WithCancel(context.Background())
	m.groups = promrules.NewManager(&promrules.ManagerOptions{
		Context:                ctx,
		GroupLoader:            m.loader,
		Parser:                 o.Parser,
		QueryFunc:              promrules.EngineQueryFunc(o.Engine, o.Source),
		Queryable:              o.Store,
		AppendableV2:           results{o.Store},
		NotifyFunc:             promrules.SendAlerts(alerting.notifier, m.externalURL),
		ExternalURL:            &external,
		OutageTolerance:        o.OutageTolerance,
		ForGracePeriod:         o.GracePeriod,
		ResendDelay:            o.ResendDelay,
		ConcurrentEvalsEnabled: o.Concurrent,
		MaxConcurrentEvals:     int64(o.MaxConcurrent),
		DefaultRuleQueryOffset: func() time.Duration { return time.Duration(m.queryOffset.Load()) },
		Logger:                 o.Logger,
		Metrics:                m.metrics,
		FeatureRegistry:        o.Features,
	})
	return m, nil
}

// Apply puts a Set in force. Rules that stay keep their state. It is called once before Run, and
// then one call at a time while Run runs.
func (m *Manager) Apply(set *Set) error {
	if err := m.alerting.apply(set.config); err != nil {
		return err
	}
	global := set.config.GlobalConfig
	m.loader.set = set
	m.queryOffset.Store(int64(global.RuleQueryOffset))
	return m.groups.Update(time.Duration(global.EvaluationInterval), slices.Sorted(maps.Keys(set.files)), global.ExternalLabels, m.externalURL, m.evaluate)
}

// Run evaluates rules until ctx ends, and returns nil when the last alerts have been sent.
func (m *Manager) Run(ctx context.Context) error {
	var running sync.WaitGroup
	running.Go(m.groups.Run)
	running.Go(m.alerting.run)
	<-ctx.Done()

	defer m.abort()
	defer time.AfterFunc(stopGrace, m.abort).Stop()
	m.groups.Stop()
	m.alerting.notifier.Stop()
	running.Wait()
	return nil
}

// RuleGroups returns the groups in force.
func (m *Manager) RuleGroups() []*promrules.Group { return m.groups.RuleGroups() }

// AlertingRules returns the alerting rules of all groups.
func (m *Manager) AlertingRules() []*promrules.AlertingRule { return m.groups.AlertingRules() }

// Alertmanagers returns where alerts are sent.
func (m *Manager) Alertmanagers() []*url.URL { return m.alerting.notifier.Alertmanagers() }

// DroppedAlertmanagers returns those that were discovered, and dropped by relabelling.
func (m *Manager) DroppedAlertmanagers() []*url.URL {
	return m.alerting.notifier.DroppedAlertmanagers()
}
