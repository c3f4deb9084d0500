package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/alecthomas/units"
	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
)

const (
	defaultMaxLogSize = 10 * units.GiB
	defaultZeroMaxAge = time.Hour
)

// RemoteWrite is an entry of the remote_write section with Onset's settings for it.
type RemoteWrite struct {
	promconfig.RemoteWriteConfig
	// RawDeltas sends deltas as they are stored, not as cumulative series.
	RawDeltas bool
	// ZeroMaxAge is how long before the first sample of a life a zero may be sent; 0 for never.
	ZeroMaxAge time.Duration
}

type remoteWriteSection struct {
	Deltas        string          `yaml:"deltas"`
	ZeroInjection *bool           `yaml:"zero_injection"`
	ZeroMaxAge    *model.Duration `yaml:"zero_injection_max_age"`
}

// resolveExport fills in the log's limit and the remote-write destinations.
func (o *Onset) resolveExport(doc *document, defaults Defaults) error {
	o.MaxLogBytes = int64(defaultMaxLogSize)
	if size := doc.onset.MaxLogSize; size != nil {
		o.MaxLogBytes = int64(*size)
		if *size < 0 {
			return doc.errorAt(errors.New("must not be negative; 0 means no limit"), "onset", "max_log_size")
		}
	}
	unknown := maps.Clone(doc.onset.RemoteWrite)
	for i, entry := range doc.prometheus.RemoteWriteConfigs {
		if entry.RemoteTimeout <= 0 {
			return doc.errorAt(fmt.Errorf("entry %d: remote_timeout must be above 0", i+1), "remote_write")
		}
		var section remoteWriteSection
		if entry.Name != "" {
			section = unknown[entry.Name]
			delete(unknown, entry.Name)
		}
		destination, err := section.resolve(entry, defaults, doc)
		if err != nil {
			return err
		}
		o.RemoteWrite = append(o.RemoteWrite, destination)
	}
	if names := slices.Sorted(maps.Keys(unknown)); len(names) > 0 {
		return doc.errorAt(errors.New("no entry of remote_write has this name"), "onset", "remote_write", names[0])
	}
	return nil
}

func (s remoteWriteSection) resolve(entry *promconfig.RemoteWriteConfig, defaults Defaults, doc *document) (RemoteWrite, error) {
	fail := func(key, why string) (RemoteWrite, error) {
		return RemoteWrite{}, doc.errorAt(errors.New(why), "onset", "remote_write", entry.Name, key)
	}
	if s.Deltas != "" && s.Deltas != "cumulative" && s.Deltas != "raw" {
		return fail("deltas", fmt.Sprintf("must be cumulative or raw, not %q", s.Deltas))
	}
	maxAge := defaultZeroMaxAge
	if s.ZeroMaxAge != nil {
		maxAge = time.Duration(*s.ZeroMaxAge)
		if maxAge <= 0 {
			return fail("zero_injection_max_age", "must be above 0")
		}
	}
	if !*cmp.Or(s.ZeroInjection, &defaults.ZeroInjection) {
		maxAge = 0
	}
	return RemoteWrite{RemoteWriteConfig: *entry, RawDeltas: s.Deltas == "raw", ZeroMaxAge: maxAge}, nil
}

// unusedOfExport lists the settings of remote_write that do nothing.
func unusedOfExport(c *promconfig.Config) []Unused {
	if slices.ContainsFunc(c.RemoteWriteConfigs, func(e *promconfig.RemoteWriteConfig) bool { return e.FailedRequestLogging }) {
		return []Unused{{"remote_write.failed_request_logging", "a failure is logged with the receiver's reply, and never with the samples"}}
	}
	return nil
}

// checkForAgent refuses what needs queries or blocks.
func checkForAgent(doc *document) error {
	c := &doc.prometheus
	for _, section := range []struct {
		entries int
		path    []string
	}{
		{len(c.RuleFiles), []string{"rule_files"}},
		{len(c.AlertingConfig.AlertmanagerConfigs) + len(c.AlertingConfig.AlertRelabelConfigs), []string{"alerting"}},
		{len(c.RemoteReadConfigs), []string{"remote_read"}},
	} {
		if section.entries > 0 {
			return doc.errorAt(errors.New("is not allowed in agent mode"), section.path...)
		}
	}
	return nil
}
