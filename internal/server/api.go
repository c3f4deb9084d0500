package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/util/features"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/onset-metrics/onset/internal/api/remoteread"
	"github.com/onset-metrics/onset/internal/api/web"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
)

func (s *server) addAPI() error {
	s.features.Set(features.Prometheus, "server_mode", !s.opts.Storage.Agent)
	s.features.Set(features.Prometheus, "agent_mode", s.opts.Storage.Agent)
	s.features.Set(features.Prometheus, "auto_reload_config", s.opts.AutoReloadInterval > 0)
	s.site.MountAPI(web.API{
		APISettings:      s.opts.Web.API,
		Store:            s.store,
		Queried:          remoteread.ClassicChunks(s.queried),
		Served:           remoteread.ClassicChunks(s.store),
		Rules:            s.rules,
		Agent:            s.opts.Storage.Agent,
		DataDir:          s.opts.Storage.Dir,
		Targets:          s.scraper,
		PushedMetadata:   s.pushedMetadata,
		Engine:           s.engine,
		EngineOpts:       s.opts.Query.Engine,
		Parser:           s.parser,
		CheckFormattable: query.CheckFormattable,
		Config:           func() promconfig.Config { return *s.reloader.state().config.Prometheus },
		Flags:            s.opts.Flags,
		Features:         s.features,
		Build:            Build().asPrometheus(),
		Runtime:          s.runtimeInfo,
		Notifications:    s.notifications,
		ListenAddress:    s.webPort.Addrs()[0].String(),
		Running:          s.running,
	})
	return nil
}

// pushedMetadata leaves out scraped series, whose targets describe them for as long as they exist.
func (s *server) pushedMetadata() []metric.Metadata {
	pushed := slices.DeleteFunc(slices.Clone(s.store.Metadata()), func(m metric.Metadata) bool { return m.Source == metric.Scrape })
	for _, more := range s.senderMetadata {
		pushed = append(pushed, more()...)
	}
	return pushed
}

func (s *server) runtimeInfo() (v1.RuntimeInfo, error) {
	state := s.reloader.state()
	gogc := "off"
	if percent := state.config.Prometheus.Runtime.GoGC; percent >= 0 {
		gogc = strconv.Itoa(percent)
	}
	// The rest is worth showing even if these two cannot be had.
	dir, _ := os.Getwd()
	host, _ := os.Hostname()
	return v1.RuntimeInfo{
		StartTime:           s.started.UTC(),
		CWD:                 dir,
		Hostname:            host,
		ServerTime:          time.Now().UTC(),
		ReloadConfigSuccess: !state.lastFailed,
		LastConfigTime:      state.at.UTC().Truncate(time.Second),
		CorruptionCount:     s.logDamage(),
		GoroutineCount:      runtime.NumGoroutine(),
		GOMAXPROCS:          runtime.GOMAXPROCS(0),
		GOMEMLIMIT:          debug.SetMemoryLimit(-1),
		GOGC:                gogc,
		GODEBUG:             os.Getenv("GODEBUG"),
		StorageRetention:    describeRetention(state.config),
	}, nil
}

// logDamage is how many damaged stretches the store found in its log.
func (s *server) logDamage() int64 {
	families, _ := s.registry.Gather() // on an error it still returns all that it could gather
	for _, f := range families {
		if f.GetName() == "onset_store_log_damage_total" {
			return int64(f.GetMetric()[0].GetCounter().GetValue())
		}
	}
	return 0
}
