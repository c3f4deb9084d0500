package config

import (
	"errors"
	"maps"
	"slices"

	"github.com/alecthomas/units"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Onset holds the settings under the onset key, except those that each Job carries.
type Onset struct {
	// MaxSeries is the limit on active series, or 0 for none.
	MaxSeries int
	// SeriesLimits each bound the active series of a selector.
	SeriesLimits []metric.SelectorLimit
	DeltaOverlap starts.OverlapPolicy
	// StartRules are in order, and the first that fits a series decides.
	StartRules  []metric.StartRule
	Views       []*viewdef.Definition
	OTLPExport  []OTLPDestination
	RemoteWrite []RemoteWrite
	// MaxLogBytes is how much of the log is kept for destinations that lag, or 0 for all.
	MaxLogBytes int64
	StatsD      StatsD
}

// StatsD holds the settings of the StatsD receiver.
type StatsD struct {
	// AbsoluteGauges makes a gauge with a sign a value, not an adjustment, on every line.
	AbsoluteGauges bool `yaml:"absolute_gauges"`
}

// Starts says how a job's series come by their starts.
type Starts struct {
	// Infer gives a start to a counter that appears between two scrapes.
	Infer bool
	// KeepCreated also stores paired _created lines as series.
	KeepCreated bool
	// FromProcess takes process_start_time_seconds as the start of counters that give none.
	FromProcess bool
	// Policy is how far the job's starts are believed, or 0 if it does not say.
	Policy metric.StartPolicy
}

type onsetSection struct {
	MaxSeries    int                      `yaml:"max_series"`
	SeriesLimits []seriesLimitSection     `yaml:"series_limits"`
	DeltaOverlap string                   `yaml:"delta_overlap"`
	Scrape       startsSection            `yaml:"scrape"`
	Jobs         map[string]startsSection `yaml:"jobs"`
	Starts       []startRuleSection       `yaml:"starts"`
	Views        viewsSection             `yaml:"views"`
	OTLPExport   []OTLPDestination        `yaml:"otlp_export"`
	StatsD       StatsD                   `yaml:"statsd"`

	RemoteWrite map[string]remoteWriteSection `yaml:"remote_write"`
	MaxLogSize  *units.Base2Bytes             `yaml:"max_log_size"`
}

type startsSection struct {
	InferStarts  *bool  `yaml:"infer_starts"`
	KeepCreated  *bool  `yaml:"keep_created"`
	ProcessStart *bool  `yaml:"process_start"`
	Starts       string `yaml:"starts"`
}

// resolve checks the section and gives each job its Starts.
func (s onsetSection) resolve(jobs []Job, hasAllJobs bool, doc *document) (Onset, error) {
	onset := Onset{MaxSeries: s.MaxSeries, StatsD: s.StatsD}
	if s.MaxSeries < 0 {
		return Onset{}, doc.errorAt(errors.New("must not be negative; 0 means no limit"), "onset", "max_series")
	}
	if s.DeltaOverlap != "" {
		if err := onset.DeltaOverlap.UnmarshalText([]byte(s.DeltaOverlap)); err != nil {
			return Onset{}, doc.errorAt(err, "onset", "delta_overlap")
		}
	}
	var err error
	if onset.Views, err = s.Views.resolve(doc); err != nil {
		return Onset{}, err
	}

	if onset.StartRules, err = resolveStartRules(s.Starts, doc); err != nil {
		return Onset{}, err
	}

	if onset.SeriesLimits, err = resolveSeriesLimits(s.SeriesLimits, doc); err != nil {
		return Onset{}, err
	}

	common, err := s.Scrape.over(Starts{Infer: true})
	if err != nil {
		return Onset{}, doc.errorAt(err, "onset", "scrape", "starts")
	}
	unknown := maps.Clone(s.Jobs)
	for i := range jobs {
		name := jobs[i].JobName
		if jobs[i].Starts, err = s.Jobs[name].over(common); err != nil {
			return Onset{}, doc.errorAt(err, "onset", "jobs", name, "starts")
		}
		delete(unknown, name)
	}
	for _, name := range slices.Sorted(maps.Keys(unknown)) {
		if hasAllJobs {
			return Onset{}, doc.errorAt(errors.New("no scrape configuration has this job_name"), "onset", "jobs", name)
		}
		if _, err := unknown[name].over(common); err != nil {
			return Onset{}, doc.errorAt(err, "onset", "jobs", name, "starts")
		}
	}
	return onset, nil
}

// over returns base with the settings that the section has.
func (s startsSection) over(base Starts) (own Starts, err error) {
	pick := func(set *bool, inherited bool) bool {
		if set == nil {
			return inherited
		}
		return *set
	}
	own = Starts{
		Infer:       pick(s.InferStarts, base.Infer),
		KeepCreated: pick(s.KeepCreated, base.KeepCreated),
		FromProcess: pick(s.ProcessStart, base.FromProcess),
		Policy:      base.Policy,
	}
	if s.Starts != "" {
		own.Policy, err = metric.ParseStartPolicy(s.Starts)
	}
	return own, err
}
