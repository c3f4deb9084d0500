package rules

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/rulefmt"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"
)

// File is a rule file that has been parsed.
type File struct {
	Path   string
	Groups *rulefmt.RuleGroups
}

// Offline configures groups that the caller evaluates at times of its own choosing. They store their
// results as a Manager's do, and send no alerts.
type Offline struct {
	Store          Store
	Engine         promql.QueryEngine
	Parser         parser.Parser
	Interval       time.Duration
	ExternalLabels labels.Labels
	ExternalURL    string
}

// Groups returns the groups of the files, in the order in which they are written.
func (o Offline) Groups(files []File) ([]*promrules.Group, error) {
	external, err := url.Parse(o.ExternalURL)
	if err != nil {
		return nil, fmt.Errorf("external_url: %w", err)
	}
	set := &Set{files: map[string]*rulefmt.RuleGroups{}}
	manager := promrules.NewManager(&promrules.ManagerOptions{
		GroupLoader:  &loader{set: set, parser: o.Parser},
		Parser:       o.Parser,
		QueryFunc:    promrules.EngineQueryFunc(o.Engine, o.Store),
		AppendableV2: results{o.Store},
		NotifyFunc:   func(context.Context, string, ...*promrules.Alert) {},
		ExternalURL:  external,
	})
	var groups []*promrules.Group
	for _, file := range files {
		set.files[file.Path] = file.Groups
		byKey, errs := manager.LoadGroups(o.Interval, o.ExternalLabels, o.ExternalURL, nil, false, file.Path)
		if len(errs) > 0 {
			return nil, errors.Join(errs...)
		}
		for _, written := range file.Groups.Groups {
			groups = append(groups, byKey[promrules.GroupKey(file.Path, written.Name)])
		}
	}
	// An alert writes no ALERTS series until its state is restored, and these have none to restore.
	for _, group := range groups {
		for _, alert := range group.AlertingRules() {
			alert.SetRestored(true)
		}
	}
	return groups, nil
}
