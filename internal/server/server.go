package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/features"
	"github.com/prometheus/prometheus/util/notifications"

	"github.com/onset-metrics/onset/internal/api/remoteread"
	"github.com/onset-metrics/onset/internal/api/thanos"
	"github.com/onset-metrics/onset/internal/api/web"
	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/ingest/scrape"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/store"
)

// stopGrace is how long requests that are running may go on once the server is told to stop.
const stopGrace = 5 * time.Second

type server struct {
	opts          Options
	logger        *slog.Logger
	started       time.Time
	registry      *prometheus.Registry
	features      features.Collector
	notifications *notifications.Notifications

	// running ends when the server begins to stop. stop ends it, with an error if a port failed.
	running context.Context
	stop    context.CancelCauseFunc

	gate              web.Gate
	security          web.Security
	webPort, grpcPort *web.Port // grpcPort may be nil
	externalURL       *url.URL
	routePrefix       string
	site              *web.Site
	grpcRoutes        http.ServeMux
	thanosPort        *web.Port // nil if it is off, as is thanos
	thanos            *thanos.Node

	reloader  *reloader
	jobs      []job
	collector collector
	memory    *budget.Budget

	store   *store.Store
	exports *export.Manager
	engine  *query.Engine
	parser  parser.Parser
	scraper *scrape.Manager
	rules   *rules.Manager
	// queried is what queries and rules read: the store and the remote_read servers.
	queried *remoteread.Queryable
	// senderMetadata holds the receivers' sources of metadata that the store may lack.
	senderMetadata []func() []metric.Metadata
}

// job is work that goes on until its context ends. The store stays open until it returns.
type job struct {
	name string
	run  func(context.Context) error
}

// Run serves until ctx ends, /-/quit is called or a part fails. It returns nil after a clean stop.
func Run(ctx context.Context, o Options) error {
	s := &server{opts: o, logger: o.Logger, started: time.Now(), registry: newRegistry(), features: features.NewRegistry()}
	s.notifications = notifications.NewNotifications(o.Web.MaxSubscribers, s.registry)
	s.running, s.stop = context.WithCancelCause(ctx)
	defer s.stop(nil)
	s.logger.Info("Starting Onset", "version", Build().Version, "revision", Build().Revision)

	if err := s.checkSettings(); err != nil {
		return SettingsError{err}
	}
	defer s.closePorts()
	if err := s.bindPorts(); err != nil {
		return err
	}
	s.reloader = newReloader(s.configSource(), s.notifications, s.logger, s.registry)
	initial, err := s.reloader.load()
	if err != nil {
		return SettingsError{err}
	}
	fitRuntime(s.running, o.Runtime, s.logger)
	s.watchMemory()
	s.collector.set(initial.Prometheus.Runtime.GoGC) // now, since opening the store is the hungriest step
	go s.collector.run(s.running)
	if err := s.serveThanos(initial); err != nil {
		return SettingsError{err}
	}
	s.serveSite()

	if err := s.openStore(initial); err != nil {
		return err
	}
	err = s.operate(initial)
	if closeErr := s.store.Close(); closeErr != nil {
		err = errors.Join(err, fmt.Errorf("closing the store: %w", closeErr))
	}
	if cause := context.Cause(s.running); !errors.Is(cause, context.Canceled) && !errors.Is(cause, context.Cause(ctx)) {
		err = errors.Join(cause, err)
	}
	if err == nil {
		s.logger.Info("Onset has stopped")
	}
	return err
}

// assemble builds the parts. Each may use those before it.
func (s *server) assemble() error {
	for _, add := range []func() error{s.addEngine, s.addScraper, s.addReceivers, s.addPull, s.addThanos, s.addRules, s.addAPI, s.addExplanations, s.addProcessSettings, s.addExports, s.addViews, s.addExportCleanup, s.addLimits} {
		if err := add(); err != nil {
			return err
		}
	}
	return nil
}

// operate runs everything that uses the store, and returns when nothing does any more.
func (s *server) operate(initial *config.Config) error {
	if err := s.assemble(); err != nil {
		return err
	}
	if err := s.reloader.apply(initial); err != nil {
		s.exports.Close(0)
		return SettingsError{err}
	}

	// Jobs have a context of their own so that they outlast a reload that is under way.
	working, endJobs := context.WithCancel(context.WithoutCancel(s.running))
	var jobs sync.WaitGroup
	failures := make([]error, len(s.jobs))
	for i, j := range s.jobs {
		jobs.Go(func() {
			if err := j.run(working); err != nil {
				failures[i] = fmt.Errorf("%s: %w", j.name, err)
				s.stop(nil)
			}
		})
	}
	s.gate.Open()
	s.logger.Info("Onset is ready", "url", s.localURL()+"/", "data", s.opts.Storage.Dir)

	s.reloader.serve(s.running, s.opts.Hangups, s.opts.AutoReloadInterval)

	s.logger.Info("Stopping")
	s.leaveThanos()
	s.gate.Close()
	endJobs()
	jobs.Wait()
	s.closePorts()
	s.gate.Wait()
	s.exports.Close(s.opts.Export.FlushDeadline) // last, when nothing more is written
	return errors.Join(append(failures, s.engine.Close())...)
}

// inBackground adds a job. Its failure stops the server.
func (s *server) inBackground(name string, run func(context.Context) error) {
	s.jobs = append(s.jobs, job{name, run})
}

// onConfig has apply called with the first configuration, before any job starts, and with each later one.
func (s *server) onConfig(name string, apply func(*config.Config) error) {
	s.reloader.parts = append(s.reloader.parts, part{name, apply})
}

func (s *server) loggerFor(component string) *slog.Logger {
	return s.logger.With("component", component)
}
