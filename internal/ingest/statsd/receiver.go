package statsd

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	flushInterval = time.Second
	// maxRepeatedName keeps the cost of a line linear: its name is looked up for each of its readings.
	maxRepeatedName = 16 * maxLineBytes
)

// Options configure a Server. Store is required.
type Options struct {
	Store      push.Store
	Memory     *budget.Budget
	Logger     *slog.Logger
	Registerer prometheus.Registerer
}

// receiver takes lines from any goroutine, and flushes them from one.
type receiver struct {
	writer *push.Writer
	logger *slog.Logger

	// absoluteGauges makes every reading absolute.
	absoluteGauges atomic.Bool

	mu      sync.Mutex
	table   *table
	reading reading

	// unsent is what the store has yet to take of the last cut.
	unsent []point

	lines, notices prometheus.Counter
	badLines       *prometheus.CounterVec
	logBadLine     rate.Sometimes
}

func newReceiver(o Options, now int64) *receiver {
	auto := promauto.With(o.Registerer)
	r := &receiver{
		writer:     push.NewWriter(o.Store, metric.StatsD, o.Memory, o.Logger, o.Registerer),
		logger:     cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		table:      newTable(int(min(maxTableBytes, o.Memory.Share(tablePercent))), now),
		logBadLine: rate.Sometimes{First: 5, Interval: time.Minute},
		lines: auto.NewCounter(prometheus.CounterOpts{
			Name: "onset_statsd_lines_total", Help: "StatsD lines received.",
		}),
		notices: auto.NewCounter(prometheus.CounterOpts{
			Name: "onset_statsd_skipped_lines_total", Help: "DogStatsD events and service checks, which are not stored.",
		}),
		badLines: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "onset_statsd_refused_lines_total", Help: "StatsD lines that were not taken.",
		}, []string{"reason"}),
	}
	auto.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "onset_statsd_memory_bytes", Help: "Estimated memory of the StatsD series and what they have collected.",
	}, func() float64 {
		r.mu.Lock()
		defer r.mu.Unlock()
		return float64(r.table.bytes())
	})
	return r
}

// take reads whole lines. The last needs no line break.
func (r *receiver) take(text []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lines := 0
	for line := range bytes.Lines(bytes.TrimPrefix(text, []byte("\uFEFF"))) {
		line = bytes.TrimSpace(line)
		if len(line) == 0 {
			continue
		}
		lines++
		if isNotice(line) {
			r.notices.Inc()
		} else if err := r.takeLine(line); err != nil {
			r.refuse(line, err)
		}
	}
	r.lines.Add(float64(lines))
}

func (r *receiver) takeLine(line []byte) error {
	rest, err := r.reading.parseName(line)
	for readings := 0; err == nil && len(rest) > 0; readings++ {
		if readings*len(r.reading.name) > maxRepeatedName {
			return errTooMany
		}
		rest, err = r.reading.parseNext(rest)
		if err == nil {
			r.reading.absolute = r.reading.absolute || r.absoluteGauges.Load()
			err = r.table.add(&r.reading)
		}
	}
	return err
}

func (r *receiver) refuse(line []byte, err error) {
	if f, ok := errors.AsType[*fault](err); ok {
		r.badLines.WithLabelValues(f.reason).Inc()
	}
	r.logBadLine.Do(func() {
		r.logger.Warn("A StatsD line was refused", "err", err, "line", fmt.Sprintf("%.200s", line))
	})
}

// flush stores the interval that ends now. While the store is unavailable the points of one cut are
// offered again unchanged, so that they count once, and the next interval grows longer.
func (r *receiver) flush(now int64, last bool) error {
	if err := r.send(false); err != nil {
		return err
	}
	r.mu.Lock()
	r.unsent = r.table.cut(now, last)
	r.mu.Unlock()
	return r.send(last)
}

func (r *receiver) send(sync bool) error {
	if len(r.unsent) == 0 && !sync {
		return nil
	}
	request := r.writer.Begin()
	defer request.Close()
	for len(r.unsent) > 0 {
		n := min(len(r.unsent), push.BatchRows)
		if err := request.Append(pointRows(r.unsent[:n])); err != nil {
			return err
		}
		r.unsent = r.unsent[n:]
	}
	r.unsent = nil
	if sync {
		return request.Sync()
	}
	return nil
}
