package web

import (
	"cmp"
	"context"
	"math"
	"net/http"

	"github.com/grafana/regexp"
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/route"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/features"
	"github.com/prometheus/prometheus/util/notifications"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
)

const apiPrefix = "/api/v1"

// Store is what the API reads and administers.
type Store interface {
	storage.SampleAndChunkQueryable
	storage.ExemplarQueryable
	v1.TSDBAdminStats
}

// Targets is what the API knows of scraping.
type Targets interface {
	v1.TargetRetriever
	v1.ScrapePoolsRetriever
}

// Rules is what the API knows of rules and alerts.
type Rules interface {
	v1.RulesRetriever
	v1.AlertmanagerRetriever
}

// APISettings are the API's flags.
type APISettings struct {
	CORSOrigin      *regexp.Regexp
	EnableAdmin     bool
	EnableSearch    bool
	MaxSearchLimit  int
	ReadSampleLimit int
	ReadConcurrency int
	ReadFrameBytes  int
}

// API holds the parts behind Prometheus's HTTP API.
type API struct {
	APISettings

	Store   Store
	DataDir string
	// Agent makes the routes that read the store refuse.
	Agent   bool
	Targets Targets
	Rules   Rules
	// Queried is what queries read. Served is what other servers read: the store alone, so that two
	// servers can each read the other.
	Queried, Served storage.SampleAndChunkQueryable
	// PushedMetadata describes the series that no target does.
	PushedMetadata func() []metric.Metadata

	Engine *query.Engine
	// EngineOpts are those that Engine was built with.
	EngineOpts promql.EngineOpts
	Parser     parser.Parser
	// CheckFormattable says whether format_query may take a query.
	CheckFormattable func(query string) error

	Config        func() promconfig.Config
	Flags         map[string]string
	Features      features.Collector
	Build         v1.PrometheusVersion
	Runtime       func() (v1.RuntimeInfo, error)
	Notifications *notifications.Notifications
	ListenAddress string
	// Running ends when the server begins to stop. It ends the streams that would otherwise never.
	Running context.Context
}

// MountAPI adds Prometheus's /api/v1 routes. Routes added with Handle take precedence over them.
func (s *Site) MountAPI(a API) {
	api := s.newAPI(a)
	api.Queryable = a.Queried // The read route keeps the one that it was built with.
	router := s.routerFor(api)
	s.gated.Handle(apiPrefix+"/", router)

	queries := *api
	queries.QueryEngine = tableEngine{a.Engine}
	queryRouter := withQueryParameters(s.streamedRouterFor(queries))
	for _, path := range []string{"/query", "/query_range"} {
		s.gated.Handle(apiPrefix+path, queryRouter)
	}
	lookups := *api
	lookups.Queryable = lookupSource{a.Engine.ForLookups(a.Queried), a.Queried}
	lookupRouter := s.streamedRouterFor(lookups)
	for _, path := range []string{"/series", "/labels", "/label/{name}/values"} {
		s.gated.Handle(apiPrefix+path, lookupRouter)
	}
	s.MountStatus("queries", func() any { return a.Engine.Activity() })

	s.gated.Handle(apiPrefix+"/format_query", checkingQuery(a.CheckFormattable, router))
	s.gated.Handle(apiPrefix+"/metadata", withPushedMetadata(router))
	s.Handle("GET "+apiPrefix+"/status/config", http.HandlerFunc(a.serveConfig))
	s.Handle("GET "+apiPrefix+"/scrape_pools/config", http.HandlerFunc(a.serveJobConfig))
	s.gated.Handle(apiPrefix+"/notifications/live", until(a.Running, router))

	// Only searches get the wrapped store: a wrapper would hide its fast paths from the engine.
	search := *api
	search.Queryable = searchable{a.Store}
	s.gated.Handle(apiPrefix+"/search/", s.routerFor(&search))

	s.describeFeatures(a)
	if a.Agent {
		s.refuseAsAgent()
	}
}

// lookupSource has the type that the API wants, though look-ups read no chunks.
type lookupSource struct {
	storage.Queryable
	storage.ChunkQueryable
}

func (s *Site) newAPI(a API) *v1.API {
	const (
		// The library's receivers stay off, with all their options: Onset mounts its own.
		receiverOption = false
	)
	external := *s.opts.ExternalURL
	external.User = nil
	// The library takes 0 to mean that no read may run.
	readConcurrency := cmp.Or(a.ReadConcurrency, math.MaxInt32)
	return v1.NewAPI(a.Engine, a.Served, nil, a.Store,
		func(context.Context) v1.ScrapePoolsRetriever { return a.Targets },
		a.targetsFor,
		func(context.Context) v1.AlertmanagerRetriever { return a.Rules },
		a.Config, a.Flags,
		v1.GlobalURLOptions{ListenAddress: a.ListenAddress, Host: external.Host, Scheme: external.Scheme},
		func(h http.HandlerFunc) http.HandlerFunc { return h }, // the gate has checked readiness
		a.Store, a.DataDir, a.EnableAdmin, a.EnableSearch, a.MaxSearchLimit, s.opts.Logger,
		func(context.Context) v1.RulesRetriever { return a.Rules },
		a.ReadSampleLimit, readConcurrency, a.ReadFrameBytes,
		a.Agent, a.CORSOrigin, a.Runtime, &a.Build, a.Notifications.Get, a.Notifications.Sub,
		withPrometheusChunkCount(s.opts.Gatherer), s.opts.Registerer, nil,
		receiverOption, nil, receiverOption, receiverOption, receiverOption,
		a.EngineOpts.LookbackDelta, receiverOption, receiverOption,
		nil, a.Features,
		v1.OpenAPIOptions{ExternalURL: external.String(), Version: a.Build.Version, MaxSearchLimit: a.MaxSearchLimit},
		a.Parser, a.EngineOpts.EnableQueryCost, a.EngineOpts.Timeout,
	)
}

func (s *Site) routerFor(api *v1.API) http.Handler {
	router := route.New().WithInstrumentation(func(path string, h http.HandlerFunc) http.HandlerFunc {
		return s.metrics.measure(apiPrefix+path, h)
	})
	api.Register(router)
	return http.StripPrefix(apiPrefix, router)
}

// streamedRouterFor is routerFor with replies that are written as they are encoded.
func (s *Site) streamedRouterFor(api v1.API) http.Handler {
	codec := new(deferringCodec)
	api.ClearCodecs()
	api.InstallCodec(codec)
	return codec.streaming(s.routerFor(&api))
}

// describeFeatures fills in the API's section of /api/v1/features, under Prometheus's names.
func (s *Site) describeFeatures(a API) {
	a.Features.Set(features.API, "admin", a.EnableAdmin)
	a.Features.Set(features.API, "lifecycle", s.opts.EnableLifecycle)
	a.Features.Set(features.API, "query_cost", a.EngineOpts.EnableQueryCost)
	a.Features.Set(features.API, "search", a.EnableSearch)
	for _, algorithm := range v1.FuzzAlgorithms() {
		a.Features.Enable(features.API, "search_fuzz_alg_"+algorithm)
	}
	for _, name := range []string{
		"exclude_alerts", "label_values_match", "openapi_3.1", "openapi_3.2",
		"query_stats", "query_warnings", "time_range_labels", "time_range_series",
	} {
		a.Features.Enable(features.API, name)
	}
}

func checkingQuery(check func(string) error, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := check(r.FormValue("query")); err != nil {
			replyError(w, http.StatusBadRequest, "bad_data", err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// until cancels a request when ctx ends.
func until(ctx context.Context, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		next.ServeHTTP(w, r.WithContext(request))
	})
}

// withPrometheusChunkCount adds the store's chunk count under the name that status/tsdb looks for.
func withPrometheusChunkCount(g prometheus.Gatherer) prometheus.Gatherer {
	return prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
		families, err := g.Gather()
		for _, f := range families {
			if f.GetName() == "onset_store_head_chunks" {
				alias := &dto.MetricFamily{Name: new("prometheus_tsdb_head_chunks"), Help: f.Help, Type: f.Type, Metric: f.Metric}
				return append(families, alias), err
			}
		}
		return families, err
	})
}
