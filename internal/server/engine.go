package server

import (
	"fmt"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/logging"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/query"
)

func (s *server) addEngine() error {
	o := s.opts.Query
	s.parser = query.NewParser(o.Parser)

	engine := o.Engine
	engine.Logger, engine.Reg, engine.FeatureRegistry = s.loggerFor("query"), s.registry, s.features
	engine.Parser = s.parser
	engine.EnableAtModifier, engine.EnableNegativeOffset = true, true
	engine.EnableTypeAndUnitLabels = s.opts.TypeAndUnitLabels
	engine.NoStepSubqueryIntervalFn = func(int64) int64 {
		return time.Duration(s.reloader.state().config.Prometheus.GlobalConfig.EvaluationInterval).Milliseconds()
	}
	s.engine = query.NewEngine(query.Options{EngineOpts: engine, Increase: o.Increase, MaxConcurrency: o.MaxConcurrency, Memory: s.memory})
	s.onConfig("queries", s.configureEngine)
	return nil
}

// configureEngine opens the query log anew even if its name is the same, so that it can be rotated.
func (s *server) configureEngine(c *config.Config) error {
	global := c.Prometheus.GlobalConfig
	var log promql.QueryLogger
	if global.QueryLogFile != "" {
		file, err := logging.NewJSONFileLogger(global.QueryLogFile)
		if err != nil {
			return fmt.Errorf("query_log_file: %w", err)
		}
		log = file
	}
	s.engine.SetQueryLogger(log)

	if s.opts.Query.Engine.EnableQueryCost {
		s.engine.SetQueryLimits(global.QueryMaxSeries, global.QueryMaxSamplesRead, time.Duration(global.QueryMaxDuration))
	} else if global.QueryMaxSeries != 0 || global.QueryMaxSamplesRead != 0 || global.QueryMaxDuration != 0 {
		s.logger.Warn("The query limits in the global section have no effect without --enable-feature=query-cost")
	}
	return nil
}
