package main

import (
	"strconv"
	"time"

	"github.com/alecthomas/kingpin/v2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/common/promslog"

	"github.com/onset-metrics/onset/internal/ingest/remotewrite"
)

// declareFlags declares the flags that do something. The others are in inert.go.
func (s *serveCommand) declareFlags() {
	s.configFlags()
	s.webFlags()
	s.receiverFlags()
	s.storageFlags()
	s.exportFlags()
	s.queryFlags()
	s.thanosFlags()
	s.scrapeFlags()
	s.ruleFlags()
	s.processFlags()
}

// duration reads Prometheus's durations, which have days, weeks and years.
func duration(d *time.Duration) kingpin.Value { return (*model.Duration)(d) }

func (s *serveCommand) configFlags() {
	s.Flag("config.file", "The configuration file. If this flag is not given and the default file does not exist, Onset runs on loopback and scrapes itself.").
		Default("prometheus.yml").StringVar(&s.options.ConfigFile)
	s.Flag("config.auto-reload", "Reload when the configuration file, or a file that it includes, changes.").
		BoolVar(&s.autoReload)
	s.Flag("config.auto-reload-interval", "How often --config.auto-reload looks for a change; at least 1s.").
		Default("30s").SetValue(duration(&s.autoReloadInterval))
	s.Flag("enable-feature", "Features to turn on, separated by commas. Can be repeated. These change something: "+workingFeatureNames()+".").
		PlaceHolder("NAMES").StringsVar(&s.features)
	s.Flag("write-documentation", "Print the tables of flags and features as Markdown, and exit.").
		Hidden().BoolVar(&s.writeDocumentation)
}

func (s *serveCommand) webFlags() {
	o := &s.options.Web
	s.Flag("web.listen-address", "Where to serve HTTP. Can be repeated.").
		Default("0.0.0.0:9090").StringsVar(&o.ListenAddresses)
	s.Flag("web.config.file", "A file with TLS settings and passwords, for every HTTP route and for gRPC.").
		PlaceHolder("FILE").StringVar(&o.ConfigFile)
	s.Flag("web.external-url", "The URL at which users reach Onset, as through a proxy. Links are built on it.").
		PlaceHolder("URL").StringVar(&o.ExternalURL)
	s.Flag("web.route-prefix", "The path that all routes begin with. By default, that of --web.external-url.").
		PlaceHolder("PATH").StringVar(&o.RoutePrefix)
	s.Flag("web.cors.origin", "A regular expression that matches the whole of each origin whose pages may call the API.").
		Default(".*").StringVar(&o.CORSOrigin)
	s.Flag("web.read-timeout", "How long a request may take to arrive, and a connection may be idle.").
		Default("5m").SetValue(duration(&o.ReadTimeout))
	s.Flag("web.max-connections", "The most HTTP connections at once; more wait. gRPC has as many again.").
		Default("512").IntVar(&o.MaxConnections)
	s.Flag("web.max-notifications-subscribers", "The most clients of /api/v1/notifications/live at once.").
		Default("16").IntVar(&o.MaxSubscribers)
	s.Flag("web.page-title", "The title of the web page.").
		Default("Onset").StringVar(&o.PageTitle)
	s.Flag("web.enable-lifecycle", "Allow /-/reload and /-/quit.").
		BoolVar(&o.EnableLifecycle)
	s.Flag("web.enable-admin-api", "Allow snapshots and the deletion of series.").
		BoolVar(&o.API.EnableAdmin)
	s.Flag("web.search.max-limit", "The largest limit that a request to the search-api feature may ask for; 0 for any.").
		Default("10000").IntVar(&o.API.MaxSearchLimit)
}

func (s *serveCommand) receiverFlags() {
	o := &s.options.Receivers
	s.Flag("web.enable-remote-write-receiver", "Take remote write at /api/v1/write.").
		BoolVar(&o.RemoteWrite)
	messages := []string{remotewrite.MessageV1, remotewrite.MessageV2}
	s.Flag("web.remote-write-receiver.accepted-protobuf-messages", "The remote-write messages to take: that of version 1.0, of 2.0 or both. Can be repeated.").
		Default(messages...).EnumsVar(&o.RemoteWriteMessages, messages...)
	s.Flag("web.enable-otlp-receiver", "Take OTLP over HTTP at /v1/metrics and /api/v1/otlp/v1/metrics.").
		BoolVar(&o.OTLP)
	s.Flag("otlp.grpc-address", "Where to take OTLP over gRPC, under the TLS and passwords of --web.config.file.").
		PlaceHolder("ADDRESS").StringVar(&o.GRPCAddress)
	s.Flag("statsd.address", "Where to take StatsD, over both UDP and TCP. The protocol has no TLS or passwords.").
		PlaceHolder("ADDRESS").StringVar(&o.StatsDAddress)
}

func (s *serveCommand) storageFlags() {
	o, api := &s.options.Storage, &s.options.Web.API
	s.Flag("storage.tsdb.path", "The data folder.").
		Default("data/").StringVar(&o.Dir)
	s.Flag("storage.tsdb.retention.time", "How long to keep samples, such as 90d. It is 15d if no retention of any kind is set. The configuration file's setting wins.").
		PlaceHolder("DURATION").SetValue(duration(&o.RetentionTime))
	s.Flag("storage.tsdb.retention.size", "How much disk to use, such as 512GB (in powers of two); the oldest data goes first. The configuration file's setting wins.").
		PlaceHolder("SIZE").BytesVar(&o.RetentionSize)
	s.Flag("storage.tsdb.no-lockfile", "Do not lock the data folder. Two servers on one folder destroy it.").
		BoolVar(&o.NoLock)
	s.Flag("storage.remote.read-sample-limit", "The most samples in one remote-read reply that is not streamed; 0 for any number.").
		Default(strconv.Itoa(defaultMaxSamples)).IntVar(&api.ReadSampleLimit)
	s.Flag("storage.remote.read-concurrent-limit", "The most remote reads at once; 0 for any number.").
		Default("10").IntVar(&api.ReadConcurrency)
	s.Flag("storage.remote.read-max-bytes-in-frame", "The size of one frame of a streamed remote-read reply.").
		Default("1048576").IntVar(&api.ReadFrameBytes)
}

// The limits of a query, on a server that sets none and in tests of rules.
const (
	defaultQueryTimeout = 2 * time.Minute
	defaultMaxSamples   = 50_000_000
)

func (s *serveCommand) queryFlags() {
	o := &s.options.Query
	s.Flag("query.increase", "How increase, rate, irate and resets count: exact counts every event once; classic answers as a default Prometheus does; prometheus extrapolates as Prometheus does.").
		Default(o.Increase.String()).SetValue(&o.Increase)
	s.Flag("query.lookback-delta", "How far back a selector looks for a series' latest sample.").
		Default("5m").SetValue(duration(&o.Engine.LookbackDelta))
	s.Flag("query.timeout", "How long a query may run.").
		Default(model.Duration(defaultQueryTimeout).String()).SetValue(duration(&o.Engine.Timeout))
	s.Flag("query.max-concurrency", "The most queries that run at once; more wait. Rules have a quarter as many slots again.").
		Default("20").IntVar(&o.MaxConcurrency)
	s.Flag("query.max-samples", "The most samples that one query may hold in memory.").
		Default(strconv.Itoa(defaultMaxSamples)).IntVar(&o.Engine.MaxSamples)
}

func (s *serveCommand) thanosFlags() {
	o := &s.options.Thanos
	s.Flag("thanos.grpc-address", "Where to serve Thanos Query, under the TLS of --web.config.file. A client certificate stands in for a password there.").
		PlaceHolder("ADDRESS").StringVar(&o.Address)
	s.Flag("thanos.allow-chunks", "Give Thanos raw samples when it cannot hand a query on. It then counts without starts, and misreads deltas.").
		BoolVar(&o.AllowChunks)
}

func (s *serveCommand) scrapeFlags() {
	o := &s.options.Scrape
	s.Flag("scrape.adjust-timestamps", "Stamp a scrape with its planned time if it began within --scrape.timestamp-tolerance of it.").
		Hidden().Default("true").BoolVar(&o.AlignTimestamps)
	s.Flag("scrape.timestamp-tolerance", "How late a scrape may begin and still be stamped with its planned time.").
		Hidden().Default("2ms").DurationVar(&o.TimestampTolerance)
	s.Flag("scrape.discovery-reload-interval", "The least time between two updates of the targets from service discovery.").
		Hidden().Default("5s").SetValue(duration(&o.DiscoveryInterval))
}

func (s *serveCommand) processFlags() {
	s.log.Level, s.log.Format = promslog.NewLevel(), promslog.NewFormat()
	s.Flag("log.level", "The least severity to log: debug, info, warn or error. The configuration file's runtime.log_level wins.").
		Default("info").SetValue(s.log.Level)
	s.Flag("log.format", "How to write the log: logfmt or json.").
		Default("logfmt").SetValue(s.log.Format)

	o := &s.options.Runtime
	s.Flag("auto-gomaxprocs", "Use no more cores than the container's CPU quota. The GOMAXPROCS variable wins.").
		Default("true").BoolVar(&o.AutoMaxProcs)
	s.Flag("auto-gomemlimit", "Set Go's soft memory limit from the container's or the machine's memory. The GOMEMLIMIT variable wins.").
		Default("true").BoolVar(&o.AutoMemLimit)
	s.Flag("auto-gomemlimit.ratio", "The share of that memory to use, above 0 and up to 1.").
		Default("0.9").FloatVar(&o.MemLimitRatio)
	s.Flag("auto-gomemlimit.refresh-interval", "How often to measure that memory again; 0s for never.").
		Default("0s").SetValue(duration(&o.MemLimitRefresh))
}
