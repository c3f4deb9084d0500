package rwexport

import (
	"fmt"

	"github.com/onset-metrics/onset/internal/format/savedstate"
)

// savedState is what a protocol remembers across a restart.
type savedState struct {
	// sums is the State of its ToCumulative, and the rest is of its zeros.
	sums   []byte
	clock  int64
	marked map[uint64]int64
}

// describe lays out the saved state. docs/formats.md shows the same layout.
func (s *savedState) describe(c *savedstate.Codec) {
	c.Bytes(&s.sums)
	c.Int(&s.clock)
	savedstate.Map(c, &s.marked, func(series *uint64, time *int64) {
		c.Hash(series)
		c.Int(time)
	})
}

func (p *protocol) State() []byte {
	saved := savedState{sums: p.sums.State(), clock: p.zeros.clock, marked: p.zeros.marked}
	return savedstate.Marshal(saved.describe)
}

func (p *protocol) Restore(state []byte) error {
	var saved savedState
	if len(state) > 0 {
		if err := savedstate.Unmarshal(state, saved.describe); err != nil {
			return fmt.Errorf("reading the saved state: %w", err)
		}
	}
	// What a setting that is now off has left would be out of date if it were turned on again.
	if p.RawDeltas {
		saved.sums = nil
	}
	p.zeros = zeros{maxAge: p.zeros.maxAge}
	if p.zeros.maxAge > 0 {
		p.zeros.clock, p.zeros.marked = saved.clock, saved.marked
	}
	return p.sums.Restore(saved.sums)
}
