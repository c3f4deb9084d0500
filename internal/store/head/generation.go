package head

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

const (
	// Day is the length of the partitions of time.
	Day = 24 * 60 * 60_000

	// chunkSamples bounds what must be decoded to reach a series' newest samples.
	chunkSamples = 240
	// lateSampleBytes is the size of a metric.Sample, and lateBucketBytes of a histogram's bucket.
	lateSampleBytes, lateBucketBytes = 56, 8
)

// Generation is the samples and exemplars that arrived between two flushes.
type Generation struct {
	Number uint32
	// MinTime and MaxTime bound all that it holds. MinTime is the greater when it is empty.
	MinTime, MaxTime int64
	// Chunks counts its chunks.
	Chunks int

	arena   arena
	streams []*[pageSize]stream
	// late holds the samples that were not the newest of their series, by time and fingerprint.
	// They replace samples of the stream, and of older generations and blocks.
	late       map[uint32][]metric.Sample
	exemplars  map[uint32][]byte
	otherBytes int64
	days       map[int64]struct{}
	lastDay    int64
}

// stream is a series' samples in order of arrival, as a chain of chunks from the newest back:
//
//	chunk: previousChunk:4 previousEnd:4 state token...
//
// The state is one token that is no sample. It brings a zero codec.Stream to where the previous
// chunk ended.
type stream struct {
	firstTime  int64
	chunk, end position
	// batch is the last one that added samples, and fresh how many it added.
	batch uint32
	fresh uint16
	// samples counts those of the newest chunk, and repeats those that have no token yet.
	samples, repeats uint8
}

const chunkLinkSize = 8

func newGeneration(number uint32) *Generation {
	return &Generation{
		Number: number, MinTime: math.MaxInt64, MaxTime: math.MinInt64, lastDay: math.MinInt64,
		late: map[uint32][]metric.Sample{}, exemplars: map[uint32][]byte{}, days: map[int64]struct{}{},
	}
}

// IsEmpty reports whether the generation holds nothing.
func (g *Generation) IsEmpty() bool { return g.MinTime > g.MaxTime }

// Bytes is about how much memory its samples and exemplars take.
func (g *Generation) Bytes() int64 { return int64(g.arena.used) + g.otherBytes }

// Footprint is Bytes plus the memory that it needs for each series.
func (g *Generation) Footprint() int64 {
	const streamBytes = 24
	return g.Bytes() + int64(len(g.streams))*pageSize*streamBytes
}

// Days returns the first millisecond of each day that it has anything of, in order.
func (g *Generation) Days() []int64 { return slices.Sorted(maps.Keys(g.days)) }

// Floor returns the start of the window of the given width that holds a time.
func Floor(time, width int64) int64 { return time - (time%width+width)%width }

func (g *Generation) cover(time int64) {
	g.MinTime, g.MaxTime = min(g.MinTime, time), max(g.MaxTime, time)
	if uint64(time-g.lastDay) >= Day {
		g.addDay(time)
	}
}

func (g *Generation) addDay(time int64) {
	g.lastDay = Floor(time, Day)
	g.days[g.lastDay] = struct{}{}
}

func (g *Generation) writableStream(slot uint32) *stream {
	page := int(slot / pageSize)
	if page >= len(g.streams) {
		g.streams = append(g.streams, make([]*[pageSize]stream, page+1-len(g.streams))...)
	}
	if g.streams[page] == nil {
		g.streams[page] = new([pageSize]stream)
	}
	return &g.streams[page][slot%pageSize]
}

// Append adds a sample that is the newest of its series, as part of a numbered batch.
func (h *Head) Append(slot uint32, s *Series, sample *metric.Sample, batch uint32) {
	st := h.makeRoom(slot, s, sample.Time, batch)
	var previous metric.Histogram
	if s.state&chunkHasHistogram != 0 {
		previous = h.histograms[slot]
	}
	if s.last.Fits(sample) {
		h.appendValue(st, s, sample.Time, sample.Value)
	} else {
		h.token = s.last.Append(st.takeRepeats(h.token[:0]), sample, previous)
		st.end = h.Active.arena.write(st.end, h.token)
	}
	switch s.state |= hasTime; {
	case sample.HasValue():
		h.remember(slot, s, sample)
		if s.state |= loaded; s.state&hasHistogram != 0 {
			s.state |= chunkHasHistogram
		}
	case sample.IsStale():
		s.state |= endedStale
	default:
		s.state &^= endedStale
	}
}

// Continue is the fast path of Append, for a float that is no NaN and has the start, claim and flags
// that Steady gave.
func (h *Head) Continue(slot uint32, s *Series, time int64, v float64, batch uint32) {
	h.appendValue(h.makeRoom(slot, s, time, batch), s, time, v)
	s.valueTime, s.state = time, s.state&^endedStale
}

func (h *Head) makeRoom(slot uint32, s *Series, time int64, batch uint32) *stream {
	g := h.Active
	g.cover(time)
	st := g.stream(slot)
	if st == nil || st.samples == chunkSamples || s.state&chunkOpen == 0 {
		st = g.writableStream(slot)
		h.beginChunk(st, s, time)
	}
	if st.batch != batch {
		st.batch, st.fresh = batch, 0
	}
	st.fresh, st.samples = min(st.fresh, math.MaxUint16-1)+1, st.samples+1
	return st
}

func (h *Head) appendValue(st *stream, s *Series, time int64, v float64) {
	if s.last.Repeats(time, v) {
		st.repeats, s.last.Time = st.repeats+1, time
		return
	}
	var buffer [32]byte
	st.end = h.Active.arena.write(st.end, s.last.AppendValue(st.takeRepeats(buffer[:0]), time, v))
}

func (st *stream) takeRepeats(dst []byte) []byte {
	if st.repeats > 0 {
		dst, st.repeats = codec.AppendRepeats(dst, st.repeats), 0
	}
	return dst
}

func (h *Head) beginChunk(st *stream, s *Series, time int64) {
	g := h.Active
	if st.chunk == 0 {
		st.firstTime = time
	} else {
		st.end = g.arena.write(st.end, st.takeRepeats(h.token[:0]))
	}
	h.token = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(h.token[:0], uint32(st.chunk)), uint32(st.end))
	if s.state&hasTime == 0 {
		s.last.Time = time
	}
	state := metric.Sample{Start: s.last.Start, Time: s.last.Time, Value: s.last.Value, Claim: s.last.Claim, Flags: s.last.Flags}
	h.token = new(codec.Stream).Append(h.token, &state, metric.Histogram{})
	s.last.Doubted = false
	st.chunk = g.arena.newCell()
	st.end, st.samples = g.arena.write(st.chunk, h.token), 0
	s.last.Step, s.generation, s.state = 0, g.Number, s.state&^chunkHasHistogram|chunkOpen
	g.Chunks++
}

// Compare orders the samples of one series. Samples that compare equal are versions of one sample.
func Compare(a, b *metric.Sample) int {
	return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Fingerprint(), b.Fingerprint()))
}

// Insert adds samples that are not the newest of their series, or new versions of samples. They are
// in the order of Compare. It returns how many such samples the generation has of the series.
func (h *Head) Insert(slot uint32, samples []metric.Sample) int {
	g, s := h.Active, h.At(slot)
	s.generation = g.Number
	for i := range samples {
		g.cover(samples[i].Time)
		g.otherBytes += lateSampleBytes + lateBucketBytes*int64(samples[i].Histogram.Buckets())
	}
	if !s.HasValue() || samples[len(samples)-1].Time >= s.valueTime {
		s.state &^= loaded
	}
	old := g.late[slot]
	if len(old) == 0 || Compare(&old[len(old)-1], &samples[0]) < 0 {
		g.late[slot] = append(old, samples...)
		return len(old) + len(samples)
	}
	// Snapshots share the old slice, so it is left as it is.
	merged := make([]metric.Sample, 0, len(old)+len(samples))
	for i := range samples {
		at, replaces := slices.BinarySearchFunc(old, &samples[i], func(a metric.Sample, b *metric.Sample) int { return Compare(&a, b) })
		if merged, old = append(append(merged, old[:at]...), samples[i]), old[at:]; replaces {
			old = old[1:]
		}
	}
	g.late[slot] = append(merged, old...)
	return len(merged) + len(old)
}

// NewExemplars calls keep with those exemplars of a sample that the series' previous ones lacked.
func (h *Head) NewExemplars(slot uint32, rows []metric.ExemplarRow, keep func(*exemplar.Exemplar)) {
	previous, current := h.exemplars[slot], make([]uint64, len(rows))
	for i := range rows {
		e := rows[i].Exemplar
		if !e.HasTs {
			e.Ts = 0
		}
		h.token = codec.AppendExemplar(h.token[:0], &e)
		current[i] = xxhash.Sum64(h.token)
		if _, repeated := slices.BinarySearch(previous, current[i]); !repeated {
			keep(&rows[i].Exemplar)
		}
	}
	slices.Sort(current)
	h.exemplars[slot] = current
}

// AddExemplar adds an exemplar to a series.
func (h *Head) AddExemplar(slot uint32, e *exemplar.Exemplar) {
	g := h.Active
	h.At(slot).generation = g.Number
	g.cover(e.Ts)
	before := cap(g.exemplars[slot])
	g.exemplars[slot] = codec.AppendExemplar(g.exemplars[slot], e)
	g.otherBytes += int64(cap(g.exemplars[slot]) - before)
}
