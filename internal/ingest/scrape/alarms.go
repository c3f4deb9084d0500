package scrape

import (
	"sync"
	"time"
)

// alarms wakes all loops that are due at one moment with one timer. With a timer each, those on another
// core would wake only after the first ones had read their pages. It is safe for concurrent use.
type alarms struct {
	mu     sync.Mutex
	byTime map[int64]chan struct{}
}

// at returns a channel that is closed at a time.
func (a *alarms) at(t time.Time) <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	key := t.UnixNano()
	if alarm := a.byTime[key]; alarm != nil {
		return alarm
	}
	if a.byTime == nil {
		a.byTime = map[int64]chan struct{}{}
	}
	alarm := make(chan struct{})
	a.byTime[key] = alarm
	time.AfterFunc(time.Until(t), func() {
		a.mu.Lock()
		delete(a.byTime, key)
		a.mu.Unlock()
		close(alarm)
	})
	return alarm
}
