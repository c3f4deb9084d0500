package server

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/alecthomas/units"
	"github.com/prometheus/common/promslog"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/api/web"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
)

// Options are the settings that are fixed for the life of a server: its flags.
type Options struct {
	// ConfigFile is the configuration file. With none, the server scrapes itself.
	ConfigFile string
	// AutoReloadInterval is how often to look for a changed ConfigFile; 0 for never.
	AutoReloadInterval time.Duration
	// Hangups asks for a reload with each value.
	Hangups <-chan os.Signal

	Web       WebOptions
	Receivers ReceiverOptions
	Storage   StorageOptions
	Query     QueryOptions
	Scrape    ScrapeOptions
	Rules     rules.Settings
	Export    ExportOptions
	Thanos    ThanosOptions
	Runtime   RuntimeOptions

	TypeAndUnitLabels bool
	// Flags is what the status route shows. It must hold no secret.
	Flags map[string]string

	Logger *slog.Logger
	// LogLevel is Logger's level. The configuration may change it.
	LogLevel *promslog.Level
}

// WebOptions configure the web port.
type WebOptions struct {
	ListenAddresses []string
	ConfigFile      string
	ExternalURL     string
	RoutePrefix     string
	CORSOrigin      string
	ReadTimeout     time.Duration
	MaxConnections  int
	MaxSubscribers  int
	PageTitle       string
	EnableLifecycle bool
	API             web.APISettings
}

// ReceiverOptions say which protocols may push. An empty address is off.
type ReceiverOptions struct {
	RemoteWrite         bool
	RemoteWriteMessages []string
	OTLP                bool
	GRPCAddress         string
	// GRPCOptional lets the server run without gRPC if the address is taken.
	GRPCOptional  bool
	StatsDAddress string
}

// StorageOptions configure the store.
type StorageOptions struct {
	Dir           string
	NoLock        bool
	RetentionTime time.Duration
	RetentionSize units.Base2Bytes
	// KeepByDefault keeps everything, not 15 days, when no retention is set.
	KeepByDefault bool
	// Agent keeps no blocks and answers no queries.
	Agent bool
}

// ExportOptions configure all destinations.
type ExportOptions struct {
	// FlushDeadline is how long they may go on once all else has stopped.
	FlushDeadline time.Duration
	ZeroInjection bool
}

// ThanosOptions configure the services for Thanos Query. An empty address is off.
type ThanosOptions struct {
	Address string
	// AllowChunks lets Thanos read samples and count them itself.
	AllowChunks bool
}

// QueryOptions configure PromQL.
type QueryOptions struct {
	// Engine holds the limits and features. The server fills in the rest.
	Engine         promql.EngineOpts
	Parser         parser.Options
	Increase       query.Increase
	MaxConcurrency int
}

// ScrapeOptions configure scraping.
type ScrapeOptions struct {
	AlignTimestamps    bool
	TimestampTolerance time.Duration
	DiscoveryInterval  time.Duration
	ExtraMetrics       bool
}

// RuntimeOptions fit the Go runtime to its container.
type RuntimeOptions struct {
	AutoMaxProcs    bool
	AutoMemLimit    bool
	MemLimitRatio   float64
	MemLimitRefresh time.Duration
}

// SettingsError is a mistake in a flag or a configuration file. Starting again will not mend it.
type SettingsError struct{ Err error }

func (e SettingsError) Error() string { return e.Err.Error() }
func (e SettingsError) Unwrap() error { return e.Err }

// check refuses the values with which the server would hang or answer nothing.
func (o *Options) check() error {
	var errs []error
	atLeast := func(flag string, value, least int) {
		if value < least {
			errs = append(errs, fmt.Errorf("%s must be at least %d, not %d", flag, least, value))
		}
	}
	// Each address holds one connection's place while it waits.
	atLeast("--web.max-connections", o.Web.MaxConnections, len(o.Web.ListenAddresses))
	atLeast("--web.search.max-limit", o.Web.API.MaxSearchLimit, 0)
	atLeast("--storage.remote.read-concurrent-limit", o.Web.API.ReadConcurrency, 0)
	atLeast("--storage.tsdb.retention.size", int(o.Storage.RetentionSize), 0)
	atLeast("--query.max-concurrency", o.Query.MaxConcurrency, 1)
	atLeast("--query.max-samples", o.Query.Engine.MaxSamples, 1)
	atLeast("--rules.max-concurrent-evals", o.Rules.MaxConcurrent, 0)
	atLeast("--alertmanager.notification-queue-capacity", o.Rules.QueueCapacity, 1)
	atLeast("--alertmanager.notification-batch-size", o.Rules.BatchSize, 1)
	if o.Thanos.Address != "" && o.Storage.Agent {
		errs = append(errs, errors.New("--thanos.grpc-address cannot be used with --agent, which answers no queries"))
	}
	if o.Query.Engine.Timeout <= 0 {
		errs = append(errs, errors.New("--query.timeout must be above 0"))
	}
	if ratio := o.Runtime.MemLimitRatio; !(ratio > 0 && ratio <= 1) {
		errs = append(errs, fmt.Errorf("--auto-gomemlimit.ratio must be above 0 and at most 1, not %g", ratio))
	}
	return errors.Join(errs...)
}
