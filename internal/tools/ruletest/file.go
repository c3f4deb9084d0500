package ruletest

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
	"github.com/onset-metrics/onset/internal/query/rules"
)

// testFile is one file of tests.
type testFile struct {
	RuleFiles          []string       `yaml:"rule_files"`
	EvaluationInterval model.Duration `yaml:"evaluation_interval"`
	FuzzyCompare       bool           `yaml:"fuzzy_compare"`
	GroupEvalOrder     []string       `yaml:"group_eval_order"`
	Tests              []test         `yaml:"tests"`
}

// test is some input series and what is expected of them. Its evaluation times count from Start.
type test struct {
	Name           string         `yaml:"name"`
	Start          timestamp      `yaml:"start_timestamp"`
	Interval       model.Duration `yaml:"interval"`
	Input          []inputLine    `yaml:"input_series"`
	ExternalLabels labels.Labels  `yaml:"external_labels"`
	ExternalURL    string         `yaml:"external_url"`
	Alerts         []alertCheck   `yaml:"alert_rule_test"`
	Queries        []queryCheck   `yaml:"promql_expr_test"`
}

// inputLine gives the values of a series, or the starts of the series on the next line.
type inputLine struct {
	Series string `yaml:"series"`
	Values string `yaml:"values"`
	// Delta is Onset's own key.
	Delta bool `yaml:"delta"`
}

type alertCheck struct {
	At       model.Duration  `yaml:"eval_time"`
	Name     string          `yaml:"alertname"`
	Expected []expectedAlert `yaml:"exp_alerts"`
}

type expectedAlert struct {
	Labels      map[string]string `yaml:"exp_labels"`
	Annotations map[string]string `yaml:"exp_annotations"`
}

type queryCheck struct {
	At       model.Duration   `yaml:"eval_time"`
	Expr     string           `yaml:"expr"`
	Expected []expectedSample `yaml:"exp_samples"`
}

type expectedSample struct {
	Labels    string  `yaml:"labels"`
	Value     float64 `yaml:"value"`
	Histogram string  `yaml:"histogram"`
}

// timestamp is Unix milliseconds. It is written in seconds or as in RFC 3339.
type timestamp int64

func (t *timestamp) UnmarshalYAML(decode func(any) error) error {
	const maxSeconds = 1e11
	var text string
	if err := decode(&text); err != nil {
		return err
	}
	seconds, err := strconv.ParseFloat(text, 64)
	if err == nil && math.Abs(seconds) < maxSeconds {
		*t = timestamp(math.Round(seconds * 1000))
		return nil
	}
	date, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		return fmt.Errorf("start_timestamp: expected Unix seconds or a time such as 2025-01-31T12:00:00Z, not %q", text)
	}
	*t = timestamp(date.UnixMilli())
	return nil
}

// after returns the time that is so long after t.
func (t timestamp) after(d model.Duration) time.Time {
	return time.UnixMilli(int64(t)).Add(time.Duration(d)).UTC()
}

// parseFile reads a file of tests and fills in its defaults.
func parseFile(saved []byte) (*testFile, error) {
	text, err := textfile.CleanUTF8(saved)
	if err != nil {
		return nil, err
	}
	var f testFile
	if err := yaml.UnmarshalStrict(text, &f); err != nil {
		return nil, yamlerror.Error(err, nil)
	}
	for i, name := range f.GroupEvalOrder {
		if slices.Contains(f.GroupEvalOrder[:i], name) {
			return nil, fmt.Errorf("group_eval_order names %q twice", name)
		}
	}
	f.EvaluationInterval = cmp.Or(f.EvaluationInterval, model.Duration(time.Minute))
	for i := range f.Tests {
		f.Tests[i].Interval = cmp.Or(f.Tests[i].Interval, f.EvaluationInterval)
	}
	return &f, nil
}

// readRules reads the rule files, whose patterns are relative to dir. It also returns the patterns that match nothing.
func (f *testFile) readRules(dir string, format rules.Format) (files []rules.File, unmatched []string, err error) {
	var faults []error
	for _, pattern := range f.RuleFiles {
		if pattern != "" && !filepath.IsAbs(pattern) {
			pattern = filepath.Join(dir, pattern)
		}
		paths, err := filepath.Glob(pattern)
		if err != nil {
			return nil, nil, fmt.Errorf("rule_files: %q: %w", pattern, err)
		}
		if len(paths) == 0 {
			unmatched = append(unmatched, pattern)
		}
		for _, path := range paths {
			if slices.ContainsFunc(files, func(read rules.File) bool { return read.Path == path }) {
				continue
			}
			saved, err := os.ReadFile(path)
			if err != nil {
				return nil, nil, err
			}
			groups, errs := format.Parse(saved, slog.New(slog.DiscardHandler))
			for _, err := range errs {
				faults = append(faults, fmt.Errorf("%s: %w", path, yamlerror.Error(err, nil)))
			}
			files = append(files, rules.File{Path: path, Groups: groups})
		}
	}
	return files, unmatched, errors.Join(faults...)
}

// length is the latest evaluation time that the test asks about.
func (t *test) length() (length model.Duration) {
	for _, check := range t.Alerts {
		length = max(length, check.At)
	}
	for _, check := range t.Queries {
		length = max(length, check.At)
	}
	return length
}
