package scrape

import (
	"testing"
	"time"
)

func TestPhasesAreFewButSpread(t *testing.T) {
	for interval, want := range map[time.Duration]int{15 * time.Second: 300, time.Second: 20, 100 * time.Millisecond: 20, 5 * time.Millisecond: 5} {
		phases := map[time.Duration]bool{}
		for hash := range uint64(20_000) {
			phases[newSchedule(interval, hash*uint64(time.Millisecond)).phase] = true
		}
		if len(phases) != want {
			t.Errorf("an interval of %v has %d phases, want %d", interval, len(phases), want)
		}
	}
}

func TestSchedule(t *testing.T) {
	s := newSchedule(10*time.Second, uint64(3*time.Second+400*time.Microsecond))
	at := func(millis int64) time.Time { return time.UnixMilli(1_000_000_000 + millis) }
	due := at(3000)
	for name, tc := range map[string]struct {
		got  time.Time
		want int64
	}{
		"first":                       {s.first(at(0)), 3000},
		"first is after now":          {s.first(due), 13000},
		"next":                        {s.next(due, at(3020)), 13000},
		"next after an early timer":   {s.next(due, at(2999)), 13000},
		"next after an overrun":       {s.next(due, at(13010)), 13000},
		"next after a long pause":     {s.next(due, at(95000)), 93000},
		"next with the clock back":    {s.next(due, at(-60000)), -57000},
		"aligned":                     {s.align(due, at(3002), 2*time.Millisecond), 3000},
		"past the tolerance":          {s.align(due, at(3003), 2*time.Millisecond), 3003},
		"past a hundredth of a round": {s.align(due, at(3101), time.Second), 3101},
	} {
		if !tc.got.Equal(at(tc.want)) {
			t.Errorf("%s: got %v, want %d ms", name, tc.got.Sub(at(0)), tc.want)
		}
	}
}
