package rules

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// Set is a configuration with its rule files as they were when it was loaded.
type Set struct {
	config *promconfig.Config
	files  map[string]*rulefmt.RuleGroups
}

// Load reads and checks the rule files and the alerting section. Its error names every faulty rule.
func Load(c *promconfig.Config, p parser.Parser, logger *slog.Logger) (*Set, error) {
	set := &Set{config: c, files: map[string]*rulefmt.RuleGroups{}}
	errs := []error{checkAlertmanagers(c.AlertingConfig.AlertmanagerConfigs)}
	for _, pattern := range c.RuleFiles {
		paths, err := filepath.Glob(pattern)
		if err != nil {
			errs = append(errs, fmt.Errorf("rule_files: %q: %w", pattern, err))
		} else if len(paths) == 0 {
			logger.Warn("No file matches this entry of rule_files", "pattern", pattern)
		}
		for _, path := range paths {
			if _, seen := set.files[path]; seen {
				continue
			}
			groups, faults := loadFile(path, c.GlobalConfig.MetricNameValidationScheme, p, logger.With("file", path))
			set.files[path] = groups
			for _, fault := range faults {
				errs = append(errs, fmt.Errorf("%s: %w", path, yamlerror.Error(fault, nil)))
			}
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return set, nil
}

func loadFile(path string, names model.ValidationScheme, p parser.Parser, logger *slog.Logger) (*rulefmt.RuleGroups, []error) {
	saved, err := os.ReadFile(path)
	if err != nil {
		return nil, []error{err}
	}
	return Format{Parser: p, Names: names}.Parse(saved, logger)
}

// Format says what a rule file may hold.
type Format struct {
	Parser              parser.Parser
	Names               model.ValidationScheme
	IgnoreUnknownFields bool
}

// Parse reads the content of a rule file, as any editor saved it.
func (f Format) Parse(saved []byte, logger *slog.Logger) (_ *rulefmt.RuleGroups, errs []error) {
	// The library reads a file twice, and panics where YAML's aliases make the two readings differ.
	defer func() {
		if cause := recover(); cause != nil {
			errs = []error{fmt.Errorf("a group is empty or malformed: %v", cause)}
		}
	}()
	text, err := textfile.CleanUTF8(saved)
	if err != nil {
		return nil, []error{err}
	}
	return rulefmt.Parse(text, f.IgnoreUnknownFields, f.Names, f.Parser, logger)
}

// loader gives the library the files of a Set, so that it never sees what was saved since.
type loader struct {
	set    *Set
	parser parser.Parser
}

func (l *loader) Load(path string, _ bool, _ model.ValidationScheme) (*rulefmt.RuleGroups, []error) {
	return l.set.files[path], nil
}

func (l *loader) Parse(query string) (parser.Expr, error) { return l.parser.ParseExpr(query) }
