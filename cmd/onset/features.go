package main

import (
	"log/slog"
	"slices"
	"strings"
)

// feature is a name for --enable-feature that changes something. The others are in inert.go.
type feature struct {
	name, effect string
	setting      func(*serveCommand) *bool
}

var features = []feature{
	{"auto-reload-config", "The same as --config.auto-reload.",
		func(s *serveCommand) *bool { return &s.autoReload }},
	{"concurrent-rule-eval", "Evaluates at once the rules of a group that do not depend on each other.",
		func(s *serveCommand) *bool { return &s.options.Rules.Concurrent }},
	{"created-timestamp-zero-ingestion", "Makes true the default of zero_injection for each remote-write destination. Nothing is added to the store.",
		func(s *serveCommand) *bool { return &s.options.Export.ZeroInjection }},
	{"extra-scrape-metrics", "Makes true the default of the extra_scrape_metrics setting.",
		func(s *serveCommand) *bool { return &s.options.Scrape.ExtraMetrics }},
	{"promql-binop-fill-modifiers", "Allows fill, fill_left and fill_right on binary operators.",
		func(s *serveCommand) *bool { return &s.options.Query.Parser.EnableBinopFillModifiers }},
	{"promql-delayed-name-removal", "Drops metric names at the end of a query, not at each step.",
		func(s *serveCommand) *bool { return &s.options.Query.Engine.EnableDelayedNameRemoval }},
	{"promql-experimental-functions", "Allows the functions that Prometheus marks as experimental. start_timestamp needs no feature.",
		func(s *serveCommand) *bool { return &s.options.Query.Parser.EnableExperimentalFunctions }},
	{"promql-per-step-stats", "Adds figures for each step to a query's stats=all.",
		func(s *serveCommand) *bool { return &s.options.Query.Engine.EnablePerStepStats }},
	{"promql-unquoted-utf8-names", "Allows UTF-8 names in queries without quotes.",
		func(s *serveCommand) *bool { return &s.options.Query.Parser.EnableUnquotedUTF8Names }},
	{"query-cost", "Adds the cost routes, and enforces the query limits of the global section.",
		func(s *serveCommand) *bool { return &s.options.Query.Engine.EnableQueryCost }},
	{"search-api", "Adds the routes under /api/v1/search.",
		func(s *serveCommand) *bool { return &s.options.Web.API.EnableSearch }},
	{"type-and-unit-labels", "Stores each series' type and unit as labels too.",
		func(s *serveCommand) *bool { return &s.options.TypeAndUnitLabels }},
}

func workingFeatureNames() string {
	names := make([]string, len(features))
	for i, f := range features {
		names[i] = f.name
	}
	return strings.Join(names, ", ")
}

func (s *serveCommand) enableFeatures(logger *slog.Logger) {
	seen := map[string]bool{"": true}
	for name := range strings.SplitSeq(strings.Join(s.features, ","), ",") {
		name = strings.TrimSpace(name)
		if seen[name] {
			continue
		}
		seen[name] = true
		i := slices.IndexFunc(features, func(f feature) bool { return f.name == name })
		if i < 0 {
			reportInertFeature(logger, name)
			continue
		}
		*features[i].setting(s) = true
		logger.Info("Feature enabled", "feature", name)
	}
}
