// Package limits has the bounds that the parts of the store work within: those that an operator sets, and
// the sizes at which the store flushes and merges.
package limits

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// MaxAhead is how far after the present a sample's time may be.
const MaxAhead = 10 * time.Minute

// MinTime, in the year 1900, bounds how many blocks wild times can make when there is no retention.
const MinTime = -1 << 41

// UnknownPeriod holds every time that a sample stored by now can have.
func UnknownPeriod(now time.Time) metric.Period {
	return metric.During(MinTime, now.Add(MaxAhead).UnixMilli())
}

// RetentionShare says that a block, or a segment of the log, holds at most one part in so many of a limit,
// since it can only be removed whole.
const RetentionShare = 10

// Limits are the settings that can change while the store runs. Zero is no limit.
type Limits struct {
	RetentionTime  time.Duration
	RetentionBytes int64
	// RetentionPercent is a share of the volume, and takes the place of RetentionBytes.
	RetentionPercent float64
	MaxSeries        int
	// SeriesLimits each bound the active series that match a selector.
	SeriesLimits []metric.SelectorLimit
	// MaxLogBytes is how much of the log is kept only for followers that lag.
	MaxLogBytes int64
	Overlap     starts.OverlapPolicy
}

// Current holds the limits of one data folder. It is safe for concurrent use.
type Current struct {
	Sizes  *Sizes
	Memory *budget.Budget

	fs     disk.FS
	dir    string
	logger *slog.Logger
	limits atomic.Pointer[Limits]
}

// New returns the limits of a folder, with none set.
func New(fs disk.FS, dir string, sizes *Sizes, memory *budget.Budget, logger *slog.Logger) *Current {
	c := &Current{Sizes: sizes, Memory: memory, fs: fs, dir: dir, logger: logger}
	c.Set(Limits{})
	return c
}

// Set replaces the limits.
func (c *Current) Set(limits Limits) { c.limits.Store(&limits) }

// Get returns the limits as they were set.
func (c *Current) Get() *Limits { return c.limits.Load() }

// InBytes returns the limits with a share of the volume turned into bytes.
func (c *Current) InBytes() Limits {
	limits := *c.Get()
	if limits.RetentionPercent <= 0 {
		return limits
	}
	space, err := c.fs.Space(c.dir)
	if err != nil {
		c.logger.Warn("The size of the volume is unknown, so retention by percentage is not applied", "err", err)
		return limits
	}
	limits.RetentionBytes = int64(float64(space.Capacity) * limits.RetentionPercent / 100)
	return limits
}

// FreeSpace returns the free bytes of the volume, unless its filesystem does not tell.
func (c *Current) FreeSpace() (free int64, known bool) {
	space, err := c.fs.Space(c.dir)
	return space.Free, err == nil && space.Capacity > 0
}
