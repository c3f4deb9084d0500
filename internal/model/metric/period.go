package metric

import (
	"math"
	"time"
)

// Period is the times from one to another, both included. It is empty if MinTime is the greater.
type Period struct {
	MinTime int64 `json:"min_time"`
	MaxTime int64 `json:"max_time"`
}

// During returns the period from one time to another.
func During(minTime, maxTime int64) Period { return Period{minTime, maxTime} }

// AllTime returns the period that holds every time.
func AllTime() Period { return Period{math.MinInt64, math.MaxInt64} }

// NoTime returns the empty period from which a union begins.
func NoTime() Period { return Period{math.MaxInt64, math.MinInt64} }

// IsEmpty reports whether the period holds no time.
func (p Period) IsEmpty() bool { return p.MinTime > p.MaxTime }

// Has reports whether a time lies in the period.
func (p Period) Has(t int64) bool { return p.MinTime <= t && t <= p.MaxTime }

// Overlaps reports whether two periods share a time.
func (p Period) Overlaps(o Period) bool { return p.MinTime <= o.MaxTime && o.MinTime <= p.MaxTime }

// Contains reports whether all of another period lies in this one.
func (p Period) Contains(o Period) bool { return p.MinTime <= o.MinTime && o.MaxTime <= p.MaxTime }

// Union returns the shortest period that holds both.
func (p Period) Union(o Period) Period {
	return Period{min(p.MinTime, o.MinTime), max(p.MaxTime, o.MaxTime)}
}

// Within returns the part of the period that lies in another.
func (p Period) Within(o Period) Period {
	return Period{max(p.MinTime, o.MinTime), min(p.MaxTime, o.MaxTime)}
}

func (p Period) String() string { return FormatTime(p.MinTime) + " to " + FormatTime(p.MaxTime) }

// FormatTime writes a time for a message, to the second.
func FormatTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339) }
