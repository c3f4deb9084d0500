package budget

import "time"

// Memory that has been in use for this long is taken to stay.
const lasting = 30 * time.Second

// recentLow follows the lowest value that a quantity has had lately. Each value holds until the next.
type recentLow struct {
	// readings has rising values. The last has no end yet.
	readings []reading
}

type reading struct {
	value int64
	end   time.Time
}

// add takes the newest value, and returns the lowest.
func (r *recentLow) add(value int64, now time.Time) int64 {
	kept := r.readings
	if len(kept) > 0 {
		kept[len(kept)-1].end = now
	}
	for len(kept) > 0 && now.Sub(kept[0].end) > lasting {
		kept = kept[1:]
	}
	for len(kept) > 0 && kept[len(kept)-1].value >= value {
		kept = kept[:len(kept)-1]
	}
	kept = append(kept, reading{value: value})
	r.readings = kept
	return kept[0].value
}
