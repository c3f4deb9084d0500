package head

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// chunkSamples bounds what must be decoded to reach any one sample.
const chunkSamples = 240

// stream is the samples of a series that came in order of time, as chunks that each are a chain of cells:
//
//	chunk:  header state token...
//	header: number:uvarint [previous:4 previousEnd:4 skip:4] before:varint
//
// Chunks are numbered from 0, and all but that one link to the one before. skip links to the chunk whose
// number lacks this one's lowest bit, so any chunk is found in a few steps. before is a time after the
// earlier chunks' samples and before this one's, less the page's epoch. The state is a full token that is no
// sample: it gives the start, value and flags that the first token is a change from.
type stream struct {
	// chunk is the newest, and end is where its next byte goes.
	chunk, end position
	// tx is the last transaction that added samples, and fresh counts those. If it added more than 255, a
	// view that should see none of them sees the first ones.
	tx    uint32
	fresh uint8
	// samples counts those of the newest chunk, and repeats those of them that have no token yet.
	samples, repeats uint8
	// room is the bytes left in the last cell.
	room uint8
}

const streamBytes = 16

// Append adds a sample that is the newest of its series.
func (tx *Tx) Append(slot uint32, s *Series, sample *metric.Sample) {
	if s.IsSteady() && s.last.fitsShort(sample) {
		tx.Continue(slot, s, sample.Time, sample.Value)
		tx.Unlock()
		return
	}
	var previous metric.Histogram
	if s.private&chunkHasHistogram != 0 {
		previous = tx.head.histograms.At(slot).get(&tx.unpacked)
	}
	tx.AppendAfter(slot, s, sample, previous)
}

// AppendAfter is Append for a caller that already has the histogram of the series' previous sample.
func (tx *Tx) AppendAfter(slot uint32, s *Series, sample *metric.Sample, previous metric.Histogram) {
	h := tx.head
	st := tx.makeRoom(slot, s, sample.Time)
	valueTime := h.valueTime(slot, s)
	if s.private&chunkHasHistogram == 0 {
		previous = metric.Histogram{}
	}
	tx.token = s.last.append(st.takeRepeats(tx.token[:0]), sample, previous)
	tx.added.bytes += tx.page.arena.write(st, tx.token)

	s.state = s.state&^endedStale | hasTime
	switch {
	case sample.HasValue():
		h.rememberValue(slot, s, sample)
		s.valueAge = 0
		s.private = s.private&^chunkHasHistogram | loaded
		if s.state&hasHistogram != 0 {
			s.private |= chunkHasHistogram
		}
	case s.HasValue():
		h.setValueTime(slot, s, valueTime)
	}
	if sample.IsStale() {
		s.state |= endedStale
	}
	tx.Unlock()
}

// Continue is the fast path of Append, for a steady series and a float that is no NaN and changes only the
// time and the value. It leaves the page locked for the next call, so Unlock must follow the last.
func (tx *Tx) Continue(slot uint32, s *Series, time int64, v float64) {
	st := tx.makeRoom(slot, s, time)
	s.valueAge = 0
	s.state &^= endedStale
	last := &s.last
	if time-last.time == int64(last.step) && math.Float64bits(v) == math.Float64bits(last.value) {
		st.repeats++
		last.time = time
		return
	}
	var buffer [32]byte
	token := last.appendShort(st.takeRepeats(buffer[:0]), time, v)
	arena := &tx.page.arena
	if len(token) == 1 && st.room > 0 {
		arena.slabs[st.end/slabSize][st.end%slabSize] = token[0]
		st.end++
		st.room--
		return
	}
	tx.added.bytes += arena.write(st, token)
}

// makeRoom locks the series' page, and counts one more sample in a chunk that can take it.
func (tx *Tx) makeRoom(slot uint32, s *Series, time int64) *stream {
	tx.cover(time)
	st := &tx.lockPage(slot).streams[slot%pageSize]
	if st.chunk == 0 || st.samples == chunkSamples || s.private&chunkOpen == 0 {
		tx.beginChunk(slot, st, s, time)
	}
	if st.tx != tx.number {
		if isLater(st.tx, tx.seenByAll) {
			tx.hideFromViews(slot, st)
		}
		st.tx, st.fresh = tx.number, 0
	}
	st.fresh = min(st.fresh, math.MaxUint8-1) + 1
	st.samples++
	return st
}

// hideFromViews is called before a stream forgets which samples its last transaction added. Each view that
// must not see those takes over the count.
func (tx *Tx) hideFromViews(slot uint32, st *stream) {
	for _, v := range tx.views {
		if st.fresh > 0 && v.newest() == tx.generation && !v.sees(st.tx) {
			*v.hidden.Make(slot) += uint32(st.fresh)
		}
	}
}

func (st *stream) takeRepeats(dst []byte) []byte {
	dst = appendRepeats(dst, st.repeats)
	st.repeats = 0
	return dst
}

func (tx *Tx) beginChunk(slot uint32, st *stream, s *Series, time int64) {
	page := tx.page
	if page.arena.used == 0 {
		page.epoch = time
	}
	if s.state&hasTime == 0 {
		s.last.time = time - 1
	}
	header := chunkHeader{before: s.last.time}
	if st.chunk == 0 {
		tx.added.streams++
	} else {
		tx.added.bytes += page.arena.write(st, st.takeRepeats(tx.token[:0]))
		header.linkAfter(page.streamOf(slot))
	}
	var state metric.Sample
	s.last.toSample(&state)
	s.last = lastSample{time: header.before}
	tx.token = s.last.appendFull(header.append(tx.token[:0], page.epoch), &state, metric.Histogram{})

	page.arena.addCell(st, firstCellSize, 0)
	st.chunk, st.samples = st.end, 0
	tx.added.bytes += firstCellSize + page.arena.write(st, tx.token)
	tx.added.chunks++
	s.private = s.private&^chunkHasHistogram | chunkOpen
}

// chunkHeader always fits in a chunk's first cell.
type chunkHeader struct {
	number                      uint32
	previous, previousEnd, skip position
	before                      int64
}

// linkAfter makes the header that of the chunk after a stream's newest.
func (c *chunkHeader) linkAfter(s Stream) {
	linked := s.header(s.chunk)
	c.number, c.previous, c.previousEnd, c.skip = linked.number+1, s.chunk, s.end, s.chunk
	for linked.number > c.number&(c.number-1) {
		c.skip = linked.skip
		linked = s.header(c.skip)
	}
}

func (c *chunkHeader) append(dst []byte, epoch int64) []byte {
	dst = binary.AppendUvarint(dst, uint64(c.number))
	if c.number > 0 {
		for _, link := range []position{c.previous, c.previousEnd, c.skip} {
			dst = binary.LittleEndian.AppendUint32(dst, uint32(link))
		}
	}
	return binary.AppendVarint(dst, c.before-epoch)
}

// readHeader also returns the bytes after the header.
func readHeader(data []byte, epoch int64) (c chunkHeader, rest []byte) {
	number, size := binary.Uvarint(data)
	c.number, data = uint32(number), data[size:]
	if number > 0 {
		c.previous = position(binary.LittleEndian.Uint32(data))
		c.previousEnd = position(binary.LittleEndian.Uint32(data[4:]))
		c.skip = position(binary.LittleEndian.Uint32(data[8:]))
		data = data[12:]
	}
	distance, size := binary.Varint(data)
	c.before = epoch + distance
	return c, data[size:]
}

// NewExemplars calls keep with those exemplars of a sample that the series' previous ones lacked.
func (tx *Tx) NewExemplars(slot uint32, rows []metric.ExemplarRow, keep func(*exemplar.Exemplar)) {
	previous, current := tx.head.exemplarHashes.Make(slot), make([]uint64, len(rows))
	for i := range rows {
		e := rows[i].Exemplar
		if !e.HasTs {
			e.Ts = 0
		}
		tx.token = codec.AppendExemplar(tx.token[:0], &e)
		current[i] = xxhash.Sum64(tx.token)
		if _, repeated := slices.BinarySearch(*previous, current[i]); !repeated {
			keep(&rows[i].Exemplar)
		}
	}
	slices.Sort(current)
	*previous = current
}

// AddExemplar adds an exemplar to a series.
func (tx *Tx) AddExemplar(slot uint32, e *exemplar.Exemplar) {
	tx.cover(e.Ts)
	page := tx.lockPage(slot)
	defer tx.Unlock()
	if page.exemplars == nil {
		page.exemplars = map[uint32][]byte{}
	}
	before := cap(page.exemplars[slot])
	page.exemplars[slot] = codec.AppendExemplar(page.exemplars[slot], e)
	tx.added.bytes += int64(cap(page.exemplars[slot]) - before)
}
