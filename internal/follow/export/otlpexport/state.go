package otlpexport

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/onset-metrics/onset/internal/format/savedstate"
)

// state is all that the mapping remembers. The exported fields, here and in the types that they
// lead to, are saved by stateCodec.
type state struct {
	// Clock is the latest time in the log.
	Clock int64
	// Anchors holds the cumulative streams whose start is unknown.
	Anchors memory[anchor]
	// Extremes holds the minimum and maximum of each sum of delta histograms.
	Extremes memory[extremes]
	// Pending holds what could not be sent, and is to be added to a stream's next delta.
	Pending memory[[]part]
	// Exemplars holds, under anyForm, those that came without a point.
	Exemplars memory[[][]byte]
	// Shapes holds the streams whose parts come in several records.
	Shapes memory[shape]

	swept int64
}

// advance moves the clock on.
func (s *state) advance(time int64) {
	s.Clock = max(s.Clock, time)
	if s.Clock-s.swept < idleLimit/4 {
		return
	}
	s.swept = s.Clock
	s.Anchors.sweep(s.Clock)
	s.Extremes.sweep(s.Clock)
	s.Pending.sweep(s.Clock)
	s.Exemplars.sweep(s.Clock)
	s.Shapes.sweep(s.Clock)
}

// savedState is a mapper's state as it is saved.
type savedState struct {
	state
	// Sums is the State of its ToCumulative.
	Sums []byte
	// Held is the points that wait for more parts, in order of arrival.
	Held []*heldPoint
}

// State implements export.Protocol.
func (m *mapper) State() []byte {
	held := slices.DeleteFunc(slices.Clone(m.held.queue), func(h *heldPoint) bool { return h.released })
	saved := savedState{state: m.state, Sums: m.toCumulative.State(), Held: held}
	return savedstate.Marshal(saved.describe)
}

// Restore implements export.Protocol.
func (m *mapper) Restore(encoded []byte) error {
	var saved savedState
	var err error
	if len(encoded) > 0 {
		err = savedstate.Unmarshal(encoded, saved.describe)
	}
	if err != nil {
		saved, err = savedState{}, fmt.Errorf("reading the state of the OTLP export: %w", err)
	}
	m.state, m.held, m.round = saved.state, holding{}, round{}
	for _, h := range saved.Held {
		h.resource = h.stream.resource
		m.held.insert(&h.dataPoint, h.until)
	}
	return cmp.Or(err, m.toCumulative.Restore(saved.Sums))
}
