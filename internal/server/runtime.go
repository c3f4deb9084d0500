package server

import (
	"context"
	"log/slog"
	"os"
	"runtime"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/config"
)

func (s *server) addProcessSettings() error {
	s.onConfig("runtime", func(c *config.Config) error {
		s.collector.set(c.Prometheus.Runtime.GoGC)
		return s.opts.LogLevel.Set(string(c.Prometheus.Runtime.LogLevel))
	})
	return nil
}

// fitRuntime sets the number of cores and the soft memory limit.
func fitRuntime(ctx context.Context, o RuntimeOptions, logger *slog.Logger) {
	// Go follows the container's quota by itself, so only the refusal needs work.
	if !o.AutoMaxProcs && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.NumCPU())
	}
	if !o.AutoMemLimit {
		return
	}
	limit, err := memlimit.Set(
		memlimit.WithRatio(o.MemLimitRatio),
		memlimit.WithRefreshInterval(ctx, o.MemLimitRefresh),
		memlimit.WithProvider(memlimit.ApplyFallback(memlimit.FromCgroup, memlimit.FromSystem)),
	)
	if err != nil {
		logger.Warn("Could not find how much memory there is; set GOMEMLIMIT to give a limit", "err", err)
		return
	}
	logger.Debug("Set the soft memory limit", "bytes", limit)
}

// watchMemory gives the server its budget, which follows the soft memory limit.
func (s *server) watchMemory() {
	s.memory = budget.Watch(s.running)
	gauge := func(name, help string, value func() int64) {
		opts := prometheus.GaugeOpts{Name: "onset_memory_" + name, Help: help}
		s.registry.MustRegister(prometheus.NewGaugeFunc(opts, func() float64 { return float64(value()) }))
	}
	gauge("limit_bytes", "The limit that the server keeps its memory within.", s.memory.Limit)
	gauge("used_bytes", "About how much memory is in use, without garbage and queries.", s.memory.Used)
	gauge("reserved_bytes", "Memory that pages and pushes in progress have reserved.", s.memory.Reserved)
	gauge("query_bytes", "Memory that queries hold, until their replies are written.", s.memory.Querying)
}

// newRegistry returns a registry with the metrics of the process itself.
func newRegistry() *prometheus.Registry {
	build := Build()
	info := prometheus.NewGauge(prometheus.GaugeOpts{
		Name:        "onset_build_info",
		Help:        "Always 1. The labels say which Onset this is.",
		ConstLabels: prometheus.Labels{"version": build.Version, "revision": build.Revision, "goversion": runtime.Version()},
	})
	info.Set(1)
	registry := prometheus.NewRegistry()
	registry.MustRegister(info, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}
