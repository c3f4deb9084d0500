package config

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	promconfig "github.com/prometheus/prometheus/config"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// Config is a checked configuration. It is never changed once loaded.
type Config struct {
	// Prometheus is the file without the onset key, with Defaults filled in. Its Runtime.LogLevel
	// and StorageConfig.TSDBConfig.Retention are always set, and are the ones in force.
	Prometheus *promconfig.Config
	// Jobs are all scrape configurations, those of scrape_config_files included.
	Jobs  []Job
	Onset Onset

	unused []Unused
}

// Defaults is what flags decide where the file is silent.
type Defaults struct {
	ExtraScrapeMetrics bool
	// Retention is replaced whole by a storage.tsdb.retention section. Zero fields mean no limit.
	Retention promconfig.TSDBRetentionConfig
	// LogLevel is info if left empty.
	LogLevel string
	// ZeroInjection is the default of each remote-write destination.
	ZeroInjection bool
	// Agent refuses the sections that need queries or blocks.
	Agent bool
	// MainFileOnly leaves scrape_config_files unread, for a check of syntax.
	MainFileOnly bool
}

// LoadFile reads a configuration file. Paths in it are relative to its folder.
func LoadFile(path string, defaults Defaults, logger *slog.Logger) (*Config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	c, err := Load(text, filepath.Dir(path), defaults, logger)
	if err != nil {
		clean, _ := textfile.CleanUTF8(text) // If that fails, err says so and quotes nothing.
		return nil, fmt.Errorf("%s: %w", path, yamlerror.Error(redact.SettingsError(err, clean), HomeOf))
	}
	return c, nil
}

// Load reads a configuration whose paths are relative to dir. The logger may be nil. Unlike those
// of LoadFile, its errors may quote secrets and name Go types.
func Load(text []byte, dir string, defaults Defaults, logger *slog.Logger) (c *Config, err error) {
	// Dozens of discovery mechanisms decode their own sections, and a reload must survive them all.
	defer func() {
		if cause := recover(); cause != nil {
			c, err = nil, fmt.Errorf("a section is empty or malformed: %v", cause)
		}
	}()
	if text, err = textfile.CleanUTF8(text); err != nil {
		return nil, err
	}
	doc, err := decode(text, cmp.Or(logger, slog.New(slog.DiscardHandler)))
	if err != nil {
		return nil, err
	}
	c = &Config{Prometheus: &doc.prometheus}
	c.Prometheus.SetDirectory(dir)
	defaults.fill(c.Prometheus, doc)

	if c.Jobs, err = loadJobs(c.Prometheus, defaults); err != nil {
		return nil, err
	}
	hasAllJobs := !defaults.MainFileOnly || len(c.Prometheus.ScrapeConfigFiles) == 0
	if c.Onset, err = doc.onset.resolve(c.Jobs, hasAllJobs, doc); err != nil {
		return nil, err
	}
	if c.Onset.OTLPExport, err = resolveOTLPExport(doc, dir); err != nil {
		return nil, err
	}
	if err := checkRemotes(doc); err != nil {
		return nil, err
	}
	if err := c.Onset.resolveExport(doc, defaults); err != nil {
		return nil, err
	}
	if defaults.Agent {
		if err := checkForAgent(doc); err != nil {
			return nil, err
		}
	}
	c.unused = append(findUnused(doc), unusedOfExport(c.Prometheus)...)
	return c, nil
}

func (d Defaults) fill(c *promconfig.Config, doc *document) {
	if !doc.sets("runtime", "log_level") {
		c.Runtime.LogLevel = promconfig.LogLevel(cmp.Or(d.LogLevel, "info"))
	}
	if !doc.sets("storage", "tsdb", "retention") {
		c.StorageConfig.TSDBConfig = cmp.Or(c.StorageConfig.TSDBConfig, &promconfig.TSDBConfig{})
		c.StorageConfig.TSDBConfig.Retention = &d.Retention
	}
	d.fillExtraMetrics(&c.GlobalConfig.ExtraScrapeMetrics)
}

// fillExtraMetrics knows a setting that the file left out by its pointing to Prometheus's default.
func (d Defaults) fillExtraMetrics(setting **bool) {
	if *setting == promconfig.DefaultGlobalConfig.ExtraScrapeMetrics {
		*setting = &d.ExtraScrapeMetrics
	}
}
