package head

import (
	"slices"
	"sync"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Stream is a snapshot of the samples of one series that came in order within one generation.
type Stream struct {
	slabs slabs
	epoch int64
	// lastTime is not before the newest sample.
	lastTime   int64
	chunk, end position
	// hidden counts the last samples, which the reader must not see.
	hidden  uint32
	repeats uint8
}

// streamOf leaves lastTime and hidden for the caller to set.
func (p *generationPage) streamOf(slot uint32) Stream {
	st := &p.streams[slot%pageSize]
	return Stream{slabs: p.arena.slabs, epoch: p.epoch, chunk: st.chunk, end: st.end, repeats: st.repeats}
}

func (s *Stream) header(chunk position) chunkHeader {
	header, _ := readHeader(s.slabs.from(chunk), s.epoch)
	return header
}

// firstAfter returns the oldest chunk whose header shows that it lies wholly after a time.
func (s *Stream) firstAfter(t int64) (found chunkHeader, ok bool) {
	found = s.header(s.chunk)
	if found.before < t {
		return found, false
	}
	for found.number > 0 {
		earlier := s.header(found.skip)
		if earlier.before < t {
			earlier = s.header(found.previous)
		}
		if earlier.before < t {
			break
		}
		found = earlier
	}
	return found, true
}

// IsEmpty reports whether the stream has no samples.
func (s *Stream) IsEmpty() bool { return s.chunk == 0 }

// Overlaps reports whether the stream may have samples in a period.
func (s *Stream) Overlaps(during metric.Period) bool {
	if s.IsEmpty() || s.lastTime < during.MinTime {
		return false
	}
	if s.lastTime <= during.MaxTime {
		return true
	}
	later, ok := s.firstAfter(during.MaxTime)
	return !ok || later.number > 0
}

// Reach returns a time from which to read to find the last samples before t, if there may be any.
func (s *Stream) Reach(t int64) (int64, bool) {
	if s.IsEmpty() {
		return 0, false
	}
	chunk, isLater := s.firstAfter(t - 1)
	switch {
	case !isLater:
		return chunk.before + 1, true
	case chunk.number == 0:
		return 0, false
	default:
		return s.header(chunk.previous).before + 1, true
	}
}

// ReachAfter returns a time up to which to read to find the first samples after t, if there may be any.
func (s *Stream) ReachAfter(t int64) (int64, bool) {
	if s.IsEmpty() || s.lastTime <= t {
		return 0, false
	}
	if chunk, ok := s.firstAfter(t + 1); ok {
		return chunk.before, true
	}
	return s.lastTime, true
}

var chunkBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Read adds the samples of a period to dst.
func (s *Stream) Read(dst *metric.Run, during metric.Period) {
	if s.IsEmpty() || s.lastTime < during.MinTime {
		return
	}
	type span struct{ chunk, end position }
	at := span{s.chunk, s.end}
	// Hidden samples are counted back from the end, so with any, no later chunk is skipped.
	if s.hidden == 0 && s.lastTime > during.MaxTime {
		if later, ok := s.firstAfter(during.MaxTime); ok {
			at = span{later.previous, later.previousEnd}
		}
	}
	var few [16]span
	spans := few[:0]
	for at.chunk != 0 {
		spans = append(spans, at)
		header := s.header(at.chunk)
		if header.before < during.MinTime {
			break
		}
		at = span{header.previous, header.previousEnd}
	}

	buffer, first := chunkBuffers.Get().(*[]byte), dst.Len()
	defer chunkBuffers.Put(buffer)
	for _, at := range slices.Backward(spans) {
		*buffer = s.slabs.appendChain((*buffer)[:0], at.chunk, at.end)
		if at.chunk == s.chunk {
			*buffer = appendRepeats(*buffer, s.repeats)
		}
		header, tokens := readHeader(*buffer, s.epoch)
		last := lastSample{time: header.before}
		var state metric.Sample
		last.readAll(last.readFull(new(codec.Reader), tokens, &state, metric.Histogram{}), dst)
	}
	dst.Truncate(max(first, dst.Len()-int(s.hidden)))
	dst.Clip(first, during.MinTime, during.MaxTime)
}
