package viewdef

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
)

// Label is on every output, with the name of its view as the value.
const Label = "onset_view"

const (
	defaultInterval = model.Duration(time.Minute)
	minInterval     = model.Duration(time.Second)
	maxInterval     = model.Duration(24 * time.Hour)
	defaultDelay    = model.Duration(5 * time.Second)
	// maxViews bounds the check of every view against every other.
	maxViews = 500
	// minBuckets is as few as the coarsest scale leaves of values on both sides of 1 and of -1.
	minBuckets = 4
)

// Settings is a view as the configuration file has it.
type Settings struct {
	Match       string          `yaml:"match"`
	Output      string          `yaml:"output"`
	Interval    model.Duration  `yaml:"interval"`
	Keep        []string        `yaml:"keep"`
	Drop        []string        `yaml:"drop"`
	Temporality string          `yaml:"temporality"`
	Gauges      string          `yaml:"gauges"`
	Untyped     string          `yaml:"untyped"`
	MaxScale    *int32          `yaml:"max_scale"`
	MaxBuckets  int             `yaml:"max_buckets"`
	Delay       *model.Duration `yaml:"delay"`
	Lookback    model.Duration  `yaml:"lookback"`
	StoreInput  *bool           `yaml:"store_input"`
}

// Definition is a checked view, with its defaults filled in.
type Definition struct {
	Name     string
	Settings Settings
	selector selector
	// Sources are the views whose outputs it may read.
	Sources []*Definition
	// Wait is the longest delay, in milliseconds, of this view and of those that it waits for.
	Wait int64
}

// Fault is what is wrong with a setting.
type Fault struct {
	View, Key string
	Err       error
}

// Define checks views, each alone and against the others, and returns them in order of name.
func Define(byName map[string]Settings) ([]*Definition, *Fault) {
	var all []*Definition
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if len(all) == maxViews {
			return nil, &Fault{name, "match", fmt.Errorf("there may be at most %d views", maxViews)}
		}
		d, fault := DefineOne(name, byName[name])
		if fault != nil {
			return nil, fault
		}
		all = append(all, d)
	}
	linkSources(all)
	if fault := cmp.Or(findCollision(all), findLoop(all), findDoubleReading(all)); fault != nil {
		return nil, fault
	}
	return all, nil
}

// DefineOne checks one view alone.
func DefineOne(name string, s Settings) (*Definition, *Fault) {
	s.Interval = cmp.Or(s.Interval, defaultInterval)
	s.Delay = cmp.Or(s.Delay, new(min(defaultDelay, s.Interval)))
	s.StoreInput = cmp.Or(s.StoreInput, new(true))
	s.Keep, s.Drop = sortedSet(s.Keep), sortedSet(s.Drop)

	sel, err := parseSelector(s.Match)
	for _, check := range []struct {
		key string
		err error
	}{
		{"match", refuse(name == "" || !utf8.ValidString(name), "a view needs a name in UTF-8")},
		{"match", err},
		{"output", checkOutput(s.Output, sel)},
		{"interval", refuse(s.Interval < minInterval || s.Interval > maxInterval, "must be from %s to %s", minInterval, maxInterval)},
		{"drop", refuse(s.Keep != nil && s.Drop != nil, "give keep or drop, not both")},
		{"keep", checkLabelNames(s.Keep)},
		{"drop", checkLabelNames(s.Drop)},
		{"drop", refuse(slices.Contains(s.Drop, model.BucketLabel), "le cannot be dropped, as buckets do not add up; match the _count series instead")},
		{"temporality", choose(&s.Temporality, "cumulative", "delta")},
		{"gauges", choose(&s.Gauges, "sum", "min", "max", "avg", "histogram")},
		{"untyped", choose(&s.Untyped, "guess", "counter", "gauge")},
		{"max_scale", refuse(s.MaxScale != nil && !histogram.IsExponentialSchema(*s.MaxScale),
			"must be from %d to %d", histogram.ExponentialSchemaMin, histogram.ExponentialSchemaMax)},
		{"max_buckets", refuse(s.MaxBuckets != 0 && s.MaxBuckets < minBuckets, "must be at least %d, or 0 for no limit", minBuckets)},
		{"delay", refuse(*s.Delay > maxInterval, "must be at most %s", maxInterval)},
		{"lookback", refuse(s.Lookback > maxInterval, "must be at most %s", maxInterval)},
	} {
		if check.err != nil {
			return nil, &Fault{name, check.key, check.err}
		}
	}
	return &Definition{Name: name, Settings: s, selector: sel, Wait: millis(*s.Delay)}, nil
}

func refuse(wrong bool, format string, args ...any) error {
	if wrong {
		return fmt.Errorf(format, args...)
	}
	return nil
}

// choose checks a setting against its choices, of which the first is the default.
func choose(setting *string, choices ...string) error {
	*setting = cmp.Or(*setting, choices[0])
	return refuse(!slices.Contains(choices, *setting), "%q is not one of %s", *setting, strings.Join(choices, ", "))
}

// sortedSet keeps an empty list apart from none.
func sortedSet(names []string) []string {
	names = slices.Clone(names)
	slices.Sort(names)
	return slices.Compact(names)
}

func checkOutput(output string, sel selector) error {
	prefix, isPrefix := strings.CutSuffix(output, "*")
	switch {
	case output == "":
		return errors.New(`a view needs an output: a name, or a prefix such as "service:*"`)
	case strings.Contains(prefix, "*") || !utf8.ValidString(output):
		return fmt.Errorf("%q is neither a name nor a prefix that ends in one *", output)
	case !isPrefix && sel.name == "":
		return fmt.Errorf(`the selector may match several metrics, so give a prefix such as "%s:*", or match one name (a classic histogram's without _bucket)`, output)
	default:
		return nil
	}
}

func checkLabelNames(names []string) error {
	for _, name := range names {
		if !model.UTF8Validation.IsValidLabelName(name) || slices.Contains(ownLabels, name) {
			return fmt.Errorf("%q is not a label that a view can keep or drop", name)
		}
	}
	return nil
}

// Encode returns the settings in the form that is saved with a view's state.
func (s Settings) Encode() string {
	text, _ := json.Marshal(s) // no field can fail
	return string(text)
}

// Continues reports whether the state of a view with the old definition is valid for this one.
func (d *Definition) Continues(old *Definition) bool {
	s := old.Settings
	s.Match, s.Delay, s.Lookback, s.StoreInput = d.Settings.Match, d.Settings.Delay, d.Settings.Lookback, d.Settings.StoreInput
	return d.selector.equal(old.selector) && s.Encode() == d.Settings.Encode()
}

// MetricName is the one metric that the view selects, or "" if it may select several.
func (d *Definition) MetricName() string { return d.selector.name }

// Delay is how many milliseconds the view waits for late input after an interval ends.
func (d *Definition) Delay() int64 { return millis(*d.Settings.Delay) }

// Interval is the milliseconds between the view's output samples.
func (d *Definition) Interval() int64 { return millis(d.Settings.Interval) }

// LastEnd returns the end of the last interval that is over at a time.
func (d *Definition) LastEnd(t int64) int64 { return t / d.Interval() * d.Interval() }

// IsDelta reports whether the output is deltas rather than running sums.
func (d *Definition) IsDelta() bool { return d.Settings.Temporality == "delta" }

func millis(d model.Duration) int64 { return time.Duration(d).Milliseconds() }
