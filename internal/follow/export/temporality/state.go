package temporality

import (
	"fmt"

	"github.com/onset-metrics/onset/internal/format/savedstate"
)

// State returns what Restore needs to go on exactly as this converter would.
func (c *ToCumulative) State() []byte { return savedstate.Marshal(c.describe) }

// Restore replaces the sums with those of a State. With an empty one, or on an error, there are none.
func (c *ToCumulative) Restore(state []byte) error {
	*c = ToCumulative{Strict: c.Strict, SentAs: c.SentAs}
	if len(state) == 0 {
		return nil
	}
	var saved ToCumulative
	if err := savedstate.Unmarshal(state, saved.describe); err != nil {
		return fmt.Errorf("reading the sums of deltas: %w", err)
	}
	c.clock, c.streams = saved.clock, saved.streams
	return nil
}

// describe lays out the saved state. docs/formats.md shows the same layout.
func (c *ToCumulative) describe(codec *savedstate.Codec) {
	describeSum := func(s *sum) {
		codec.Hash(&s.id)
		codec.Float(&s.value)
		codec.Histogram(&s.histogram)
	}
	describeStream := func(s *stream) {
		codec.Int(&s.start)
		codec.Int(&s.last)
		codec.Int(&s.end)
		codec.Int(&s.touched)
		codec.Hash(&s.sentAs)
		savedstate.List(codec, &s.sums, describeSum)
	}
	codec.Int(&c.clock)
	savedstate.Map(codec, &c.streams, func(key *string, s **stream) {
		codec.Text(key)
		savedstate.Pointer(codec, s, describeStream)
	})
}
