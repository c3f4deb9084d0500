package otlpexport

import (
	"bytes"
	"encoding/gob"
	"fmt"
)

// state is all that the mapping remembers. The names of the exported fields, here and in the types
// that they lead to, are the format on disk.
type state struct {
	// Clock is the latest time in the log.
	Clock int64
	// Anchors holds the cumulative streams whose start is unknown.
	Anchors memory[anchor]
	// Extremes holds the minimum and maximum of each sum of delta histograms.
	Extremes memory[extremes]
	// Owed holds what is to be added to a stream's next delta.
	Owed memory[[]part]
	// Exemplars holds, under anyForm, those that came without a point.
	Exemplars memory[[][]byte]
	// Shapes holds the streams whose parts come in several records.
	Shapes memory[shape]

	swept int64
}

// advance moves the clock on.
func (s *state) advance(time int64) {
	if s.Clock = max(s.Clock, time); s.Clock-s.swept < idleLimit/4 {
		return
	}
	s.swept = s.Clock
	s.Anchors.sweep(s.Clock)
	s.Extremes.sweep(s.Clock)
	s.Owed.sweep(s.Clock)
	s.Exemplars.sweep(s.Clock)
	s.Shapes.sweep(s.Clock)
}

type savedState struct {
	State state
	Sums  []byte
	Held  []savedPoint
}

type savedPoint struct {
	Resource, Scope, Metric, Attributes string
	ID                                  uint64
	Point                               *point
	Until                               int64
}

// State implements export.Protocol.
func (m *mapper) State() []byte {
	saved := savedState{State: m.state, Sums: m.toCumulative.State()}
	for _, h := range m.held.queue {
		if s := &h.stream; !h.released {
			saved.Held = append(saved.Held, savedPoint{s.resource.Value(), s.scope.Value(), s.metric.Value(), s.attributes, s.id, &h.point, h.until})
		}
	}
	var out bytes.Buffer
	_ = gob.NewEncoder(&out).Encode(saved) // These types and a buffer cannot fail.
	return out.Bytes()
}

// Restore implements export.Protocol.
func (m *mapper) Restore(encoded []byte) error {
	var saved savedState
	var err error
	if len(encoded) > 0 {
		if err = gob.NewDecoder(bytes.NewReader(encoded)).Decode(&saved); err != nil {
			saved, err = savedState{}, fmt.Errorf("reading the state of the OTLP export: %w", err)
		}
	}
	m.state, m.held, m.round = saved.State, holding{}, round{}
	for _, h := range saved.Held {
		p := h.Point
		p.resource = headerOf([]byte(h.Resource))
		p.stream = stream{resource: p.resource, scope: headerOf([]byte(h.Scope)), metric: headerOf([]byte(h.Metric)), attributes: h.Attributes, id: h.ID}
		m.held.insert(p, h.Until)
	}
	if sumsErr := m.toCumulative.Restore(saved.Sums); err == nil {
		err = sumsErr
	}
	return err
}
