package otlpexport

import (
	"maps"
	"time"
)

// idleLimit is the least time for which something is remembered of a stream that has no points.
const idleLimit = int64(time.Hour / time.Millisecond)

// streamKey names a stream's points of one form.
type streamKey struct {
	ID   uint64
	Form form
}

func (p *dataPoint) streamKey() streamKey { return streamKey{p.stream.id, p.Form} }

// memory holds a value for some streams, each until a time of the log's clock.
type memory[T any] map[streamKey]kept[T]

type kept[T any] struct {
	Value T
	Until int64
}

// get does not depend on whether a value that has expired was swept yet.
func (m memory[T]) get(key streamKey, clock int64) (value T, ok bool) {
	if k, found := m[key]; found && k.Until >= clock {
		return k.Value, true
	}
	return value, false
}

// keep remembers a value for a stream whose points come at the given interval.
func (m *memory[T]) keep(key streamKey, value T, clock, interval int64) {
	if *m == nil {
		*m = memory[T]{}
	}
	(*m)[key] = kept[T]{Value: value, Until: clock + max(idleLimit, 2*interval)}
}

func (m memory[T]) sweep(clock int64) {
	maps.DeleteFunc(m, func(_ streamKey, k kept[T]) bool { return k.Until < clock })
}
