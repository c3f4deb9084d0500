package head

import (
	"encoding/binary"
	"maps"
	"slices"
	"sort"
	"sync"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Stream is a snapshot of the samples of one series that came in order within one generation.
type Stream struct {
	slabs               []*[slabSize]byte
	firstTime, lastTime int64
	chunk, end          position
	repeats             uint8
	// hidden counts the last samples, which are of a batch that the reader must not see.
	hidden uint16
}

// Late is a snapshot of the other samples of one series within one generation.
type Late []metric.Sample

// Snapshot is what a generation held of a series at one moment.
type Snapshot struct {
	Stream    Stream
	Late      Late
	exemplars []byte
}

// Snapshot returns what a generation has of a series. It leaves out the samples of the series' last
// batch if that came after the given one, so that a reader sees all of a scrape or none.
func (h *Head) Snapshot(g *Generation, slot, batch uint32) Snapshot {
	snapshot := g.Frozen(slot)
	if st := g.stream(slot); st != nil && st.batch-batch-1 < recentBatches {
		snapshot.Stream.hidden = st.fresh
	}
	if g == h.Active {
		snapshot.Stream.lastTime = h.At(slot).last.Time
	}
	return snapshot
}

// Frozen returns all that a generation has of a series. On a frozen one it can run beside a writer.
func (g *Generation) Frozen(slot uint32) Snapshot {
	snapshot := Snapshot{Late: g.late[slot], exemplars: g.exemplars[slot]}
	if st := g.stream(slot); st != nil {
		snapshot.Stream = Stream{
			slabs: g.arena.slabs, firstTime: st.firstTime, lastTime: g.MaxTime, chunk: st.chunk, end: st.end, repeats: st.repeats,
		}
	}
	return snapshot
}

// Slots returns the series that the generation has anything of.
func (g *Generation) Slots() []uint32 {
	slots := slices.AppendSeq(slices.Collect(maps.Keys(g.late)), maps.Keys(g.exemplars))
	for slot := range uint32(len(g.streams) * pageSize) {
		if g.stream(slot) != nil {
			slots = append(slots, slot)
		}
	}
	slices.Sort(slots)
	return slices.Compact(slots)
}

func (g *Generation) stream(slot uint32) *stream {
	page := int(slot / pageSize)
	if page >= len(g.streams) || g.streams[page] == nil || g.streams[page][slot%pageSize].chunk == 0 {
		return nil
	}
	return &g.streams[page][slot%pageSize]
}

// recentBatches tells the batches after a reader's from those before, as their numbers wrap around.
const recentBatches = 1 << 30

// IsEmpty reports whether there are neither samples nor exemplars.
func (s *Snapshot) IsEmpty() bool {
	return s.Stream.IsEmpty() && len(s.Late) == 0 && len(s.exemplars) == 0
}

// Exemplars adds the exemplars from mint to maxt to dst.
func (s *Snapshot) Exemplars(dst []exemplar.Exemplar, mint, maxt int64) []exemplar.Exemplar {
	dst, _ = codec.ReadExemplars(dst, s.exemplars, mint, maxt) // the bytes never left memory
	return dst
}

// IsEmpty reports whether the stream has no samples.
func (s *Stream) IsEmpty() bool { return s.chunk == 0 }

// Overlaps reports whether the stream may have samples from mint to maxt.
func (s *Stream) Overlaps(mint, maxt int64) bool {
	return !s.IsEmpty() && s.firstTime <= maxt && s.lastTime >= mint
}

// Reach returns a time from which to read to find the last samples before t, if there are any.
func (s *Stream) Reach(t int64) (int64, bool) {
	if s.IsEmpty() || s.firstTime >= t {
		return 0, false
	}
	for chunk := s.chunk; ; {
		previous, _, before := s.header(chunk)
		if previous == 0 {
			return s.firstTime, true
		}
		if before < t-1 {
			return before + 1, true
		}
		chunk = previous
	}
}

// header returns the chunk before a chunk, and a time after all of that one and before this one.
func (s *Stream) header(chunk position) (previous, previousEnd position, before int64) {
	data := rest(s.slabs, chunk)
	return position(binary.LittleEndian.Uint32(data)), position(binary.LittleEndian.Uint32(data[4:])), codec.FirstTime(data[chunkLinkSize:])
}

var chunkBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Read adds the samples from mint to maxt to dst.
func (s *Stream) Read(dst *metric.Run, mint, maxt int64) {
	if !s.Overlaps(mint, maxt) {
		return
	}
	type span struct{ chunk, end position }
	var few [16]span
	spans, reachesEnd := few[:0], true
	for at := (span{s.chunk, s.end}); at.chunk != 0; {
		previous, previousEnd, before := s.header(at.chunk)
		// Hidden samples are counted back from the end, so with any, no later chunk is skipped.
		if before < maxt || previous == 0 || s.hidden > 0 {
			spans = append(spans, at)
		} else {
			reachesEnd = false
		}
		if before < mint {
			break
		}
		at = span{previous, previousEnd}
	}

	buffer, first := chunkBuffers.Get().(*[]byte), dst.Len()
	var stream codec.Stream
	for _, at := range slices.Backward(spans) {
		*buffer = appendChain((*buffer)[:0], s.slabs, at.chunk, at.end)
		r := codec.NewReader((*buffer)[chunkLinkSize:])
		stream = codec.Stream{}
		stream.Next(&r, new(metric.Sample), metric.Histogram{})
		stream.Step = 0
		stream.ReadAll(&r, dst)
	}
	chunkBuffers.Put(buffer)
	if reachesEnd {
		stream.Repeat(dst, int(s.repeats))
		dst.Truncate(max(first, dst.Len()-int(s.hidden)))
	}
	dst.Clip(first, mint, maxt)
}

func (l Late) from(t int64) int {
	return sort.Search(len(l), func(i int) bool { return l[i].Time >= t })
}

// Overlaps reports whether there are samples from mint to maxt.
func (l Late) Overlaps(mint, maxt int64) bool {
	i := l.from(mint)
	return i < len(l) && l[i].Time <= maxt
}

// Reach is as for Stream.
func (l Late) Reach(t int64) (int64, bool) {
	if i := l.from(t); i > 0 {
		return l[i-1].Time, true
	}
	return 0, false
}

// Read adds the samples from mint to maxt to dst.
func (l Late) Read(dst *metric.Run, mint, maxt int64) {
	for i := l.from(mint); i < len(l) && l[i].Time <= maxt; i++ {
		dst.Append(&l[i])
	}
}
