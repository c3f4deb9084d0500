package config

import (
	"fmt"
	"os"
	"path/filepath"

	promconfig "github.com/prometheus/prometheus/config"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/format/textfile"
)

// Job is a scrape configuration with its Onset settings.
type Job struct {
	*promconfig.ScrapeConfig
	Starts Starts
	// ProtobufForStarts says that protobuf leads ScrapeProtocols only for the starts that it
	// carries. Prometheus would have asked for text, so the series must be those of the text.
	ProtobufForStarts bool
}

// loadJobs lists the jobs of the main file and of its scrape_config_files.
func loadJobs(c *promconfig.Config, defaults Defaults) ([]Job, error) {
	var jobs []Job
	origins := map[string]string{}
	for _, scrape := range c.ScrapeConfigs {
		origins[scrape.JobName] = "the main file"
		jobs = append(jobs, newJob(scrape, defaults))
	}
	if defaults.MainFileOnly {
		return jobs, nil
	}
	for _, pattern := range c.ScrapeConfigFiles {
		paths, err := filepath.Glob(pattern)
		if err != nil {
			return nil, fmt.Errorf("scrape_config_files: %q: %w", pattern, err)
		}
		for _, path := range paths {
			scrapes, err := loadScrapeFile(path, c.GlobalConfig)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			for _, scrape := range scrapes {
				if origin, taken := origins[scrape.JobName]; taken {
					return nil, fmt.Errorf("%s: job name %q is already used in %s", path, scrape.JobName, origin)
				}
				origins[scrape.JobName] = path
				jobs = append(jobs, newJob(scrape, defaults))
			}
		}
	}
	return jobs, nil
}

func loadScrapeFile(path string, global promconfig.GlobalConfig) ([]*promconfig.ScrapeConfig, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if text, err = textfile.CleanUTF8(text); err != nil {
		return nil, err
	}
	var file promconfig.ScrapeConfigs
	if err := yaml.UnmarshalStrict(text, &file); err != nil {
		return nil, redact.SettingsError(err, text)
	}
	for _, scrape := range file.ScrapeConfigs {
		if err := scrape.Validate(global); err != nil {
			return nil, redact.SettingsError(err, text)
		}
		scrape.SetDirectory(filepath.Dir(path))
	}
	return file.ScrapeConfigs, nil
}

// newJob applies Onset's defaults to a validated scrape configuration.
//
// OpenMetrics 2.0 is not offered by default, although it carries starts: its composite values
// would turn a user's _bucket series into native histograms.
func newJob(scrape *promconfig.ScrapeConfig, defaults Defaults) Job {
	defaults.fillExtraMetrics(&scrape.ExtraScrapeMetrics)
	// A list that the user wrote never shares memory with the default one, even if it is equal.
	defaulted := &scrape.ScrapeProtocols[0] == &promconfig.DefaultScrapeProtocols[0]
	if defaulted {
		scrape.ScrapeProtocols = promconfig.DefaultProtoFirstScrapeProtocols
	}
	return Job{ScrapeConfig: scrape, ProtobufForStarts: defaulted}
}
