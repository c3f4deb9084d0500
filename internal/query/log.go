package query

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/stats"
)

// queryLog writes the entries of query_log_file, with Prometheus's fields.
type queryLog struct {
	// mu protects logger, which may be nil, and keeps it open while an entry is written.
	mu     sync.RWMutex
	logger promql.QueryLogger
}

// replace returns the error of closing the previous logger.
func (l *queryLog) replace(logger promql.QueryLogger) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	previous := l.logger
	l.logger = logger
	if previous == nil {
		return nil
	}
	return previous.Close()
}

// write logs a query that has ended, with a failure or nil.
func (l *queryLog) write(q *Query, from origin, failure error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.logger == nil {
		return
	}
	const layout = "2006-01-02T15:04:05.000Z07:00"
	fields := []slog.Attr{slog.Any("params", map[string]any{
		"query": q.text,
		"start": q.statement.Start.UTC().Format(layout),
		"end":   q.statement.End.UTC().Format(layout),
		"step":  int64(q.statement.Interval / time.Second),
	})}
	if failure != nil {
		fields = append(fields, slog.Any("error", failure))
	}
	fields = append(fields, slog.Any("stats", stats.NewQueryStats(q.stats)))
	for key, value := range from {
		fields = append(fields, slog.Any(key, value))
	}
	slog.New(l.logger).LogAttrs(context.Background(), slog.LevelInfo, "promql query logged", fields...)
}
