package transfer

import (
	"errors"
	"fmt"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// textSeries is a series of an OpenMetrics file.
type textSeries struct {
	labels   labels.Labels
	metadata *metric.Metadata
	// created is nil unless _created lines can give the series its starts.
	created *created
	// number is its place in the catalog. rank and lastRun are the sorter's.
	number, rank, lastRun int
}

// family is a declared family.
type family struct {
	scope exposition.Scope
	// metadata is nil if the declarations say nothing.
	metadata *metric.Metadata
}

// has reports whether a series belongs to the family, by the type that was first declared for it.
func (f *family) has(series string) bool {
	declared := f.scope.Family
	if f.metadata != nil {
		declared.Type = f.metadata.Type
	}
	_, belongs := declared.RoleOf(series)
	return belongs
}

// target is where one value of a line goes. A _created line has no series.
type target struct {
	series  *textSeries
	role    exposition.Role
	created *created
}

// catalog follows the declarations of a file and gives each line its series. Its memory grows with
// the series, not with the lines.
type catalog struct {
	series   []*textSeries
	byLabels map[string]*textSeries
	created  map[string]*created

	current  *family
	families map[string]*family
	// known holds the targets of the keys and shapes that were seen since the last declaration.
	known map[string][]target

	parsed exposition.Series
	buffer []byte
}

// undeclared has the scope of OpenMetrics 1.0, in which le and quantile get their usual spelling, so
// that the series are those that a scrape gives.
var undeclared = &family{scope: exposition.NewScope(exposition.OpenMetrics1)}

func newCatalog() *catalog {
	return &catalog{
		byLabels: map[string]*textSeries{}, created: map[string]*created{},
		current: undeclared, families: map[string]*family{}, known: map[string][]target{},
	}
}

func (c *catalog) declare(key []byte) error {
	scope, err := undeclared.scope.Declare(key)
	if err != nil {
		return err
	}
	earlier := undeclared
	if scope.Family.Name == c.current.scope.Family.Name {
		earlier = c.current
		if scope, err = earlier.scope.Declare(key); err != nil {
			return err
		}
	}
	f := scope.Family
	metadata := &metric.Metadata{Family: f.Name, Type: f.Type, Unit: f.Unit, Help: f.Help}
	if earlier.metadata != nil && earlier.metadata.Type != model.MetricTypeUnknown {
		// A further TYPE says only how the next lines are written.
		metadata.Type = earlier.metadata.Type
	}
	if *metadata == (metric.Metadata{Family: f.Name, Type: model.MetricTypeUnknown}) {
		metadata = nil
	}
	c.current = &family{scope: scope, metadata: metadata}
	c.families[f.Name] = c.current
	if len(c.known) > 0 {
		c.known = map[string][]target{}
	}
	return nil
}

// familyNames returns the names that the family of a series can have, the likeliest first.
func familyNames(series string) []string {
	return []string{series, stem(series), stem(series) + "_total"}
}

func (c *catalog) familyOf(name string) *family {
	if c.current.has(name) {
		return c.current
	}
	for _, candidate := range familyNames(name) {
		if f := c.families[candidate]; f != nil && f.has(name) {
			return f
		}
	}
	return undeclared
}

// targets returns one for each value of an entry.
func (c *catalog) targets(key []byte, shape exposition.Shape) ([]target, error) {
	c.buffer = append(append(append(c.buffer[:0], key...), '\n'), shape...)
	if targets, ok := c.known[string(c.buffer)]; ok {
		return targets, nil
	}
	if err := c.parsed.Parse(exposition.OpenMetrics2, key); err != nil {
		return nil, err
	}
	f := c.familyOf(c.parsed.Name)
	targets := make([]target, shape.Len())
	for i := range targets {
		ls := c.parsed.Sample(&f.scope, shape, i, false)
		if name, repeated := ls.HasDuplicateLabelNames(); repeated {
			return nil, fmt.Errorf("the label %q is given twice", name)
		}
		ls = ls.WithoutEmpty()
		if ls.IsEmpty() || !ls.IsValid(model.UTF8Validation) {
			return nil, errors.New("a name is empty or not UTF-8")
		}
		role, _ := shape.Part(i)
		if !shape.IsComposite() {
			role, _ = f.scope.Family.RoleOf(c.parsed.Name)
		}
		targets[i] = c.target(f, ls, role)
	}
	c.known[string(c.buffer)] = targets
	return targets, nil
}

func (c *catalog) target(f *family, ls labels.Labels, role exposition.Role) target {
	t := target{role: role}
	switch f.scope.Family.Type {
	case model.MetricTypeCounter, model.MetricTypeHistogram, model.MetricTypeSummary:
		if role != exposition.Quantile {
			t.created = c.createdOf(f, ls, role)
		}
	}
	if role == exposition.Created {
		return t
	}
	key := string(ls.Bytes(nil))
	t.series = c.byLabels[key]
	if t.series == nil {
		t.series = &textSeries{labels: ls, number: len(c.series)}
		c.series, c.byLabels[key] = append(c.series, t.series), t.series
	}
	if f.metadata != nil {
		t.series.metadata = f.metadata
	}
	if t.created != nil {
		t.series.created = t.created
	}
	return t
}

// createdOf returns what all the lines of one counter, histogram or summary share.
func (c *catalog) createdOf(f *family, ls labels.Labels, role exposition.Role) *created {
	apart := []string{model.MetricNameLabel}
	if role == exposition.Bucket {
		apart = append(apart, model.BucketLabel)
	}
	key := strings.TrimSuffix(f.scope.Family.Name, "_total") + "\xff" + string(ls.BytesWithoutLabels(nil, apart...))
	if c.created[key] == nil {
		c.created[key] = new(created)
	}
	return c.created[key]
}
