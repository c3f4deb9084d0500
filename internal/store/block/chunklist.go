package block

import (
	"encoding/binary"
	"iter"
	"sort"

	"github.com/onset-metrics/onset/internal/store/codec"
)

// A series' chunks stand one after the other, then its exemplars, and then this list:
//
//	list:  exemplarsSize:uvarint count:uvarint jump... group...
//	jump:  minTime:8 offset:8
//	group: distance:uvarint (timesGap:varint timesSize:uvarint [size:uvarint])...
//
// Each group but the first has a jump, so that a binary search finds the group of a time. The distance
// leads back from the end of the chunks to the group's first. The series' last chunk has no size.
const (
	groupChunks = 32
	jumpSize    = 16
)

// Chunk is where some samples of a series are in a block.
type Chunk struct {
	codec.Times
	// times is the whole column of times, which begins with a header of timesHeader bytes.
	times, columns span
	timesHeader    int
}

// listWriter makes the list of one series at a time.
type listWriter struct {
	chunks       []listedChunk
	list, groups []byte
}

type listedChunk struct {
	minTime int64
	times   span
	size    uint64
}

func (w *listWriter) reset() { w.chunks = w.chunks[:0] }

func (w *listWriter) add(minTime int64, times span, size uint64) {
	w.chunks = append(w.chunks, listedChunk{minTime: minTime, times: times, size: size})
}

// finish returns the list, which is valid until the next call.
func (w *listWriter) finish(exemplarsSize uint64) []byte {
	var distance, timesEnd uint64
	for _, c := range w.chunks {
		distance += c.size
	}
	list := binary.AppendUvarint(w.list[:0], exemplarsSize)
	list = binary.AppendUvarint(list, uint64(len(w.chunks)))
	groups := w.groups[:0]
	for i, c := range w.chunks {
		if i%groupChunks == 0 {
			if i > 0 {
				list = binary.LittleEndian.AppendUint64(list, uint64(c.minTime))
				list = binary.LittleEndian.AppendUint64(list, uint64(len(groups)))
			}
			groups = binary.AppendUvarint(groups, distance)
			timesEnd = 0
		}
		groups = binary.AppendVarint(groups, int64(c.times.offset-timesEnd))
		groups = binary.AppendUvarint(groups, c.times.size)
		if i < len(w.chunks)-1 {
			groups = binary.AppendUvarint(groups, c.size)
		}
		timesEnd = c.times.offset + c.times.size
		distance -= c.size
	}
	w.list, w.groups = append(list, groups...), groups
	return w.list
}

// chunks yields the chunks of a series in order of time, except those whose times cannot be read. It may
// skip any before the last one that begins before a time.
func (b *Block) chunks(series uint32, from int64) iter.Seq[Chunk] {
	return func(yield func(Chunk) bool) {
		r := b.openList(b.entry(series).chunkList, from)
		for r.next < r.count {
			var c Chunk
			if b.isFormat1 {
				c.times, c.columns = r.readFormat1()
			} else {
				if r.next%groupChunks == 0 && r.count-r.next > fewChunks {
					b.prefetchTimes(r)
				}
				c.times, c.columns = r.read()
			}
			if r.Err() != nil {
				break
			}
			if b.readTimesHeader(&c) && !yield(c) {
				return
			}
		}
		b.failIf(r.Err(), "a list of chunks")
	}
}

// openList returns a reader that stands before the group of a time.
func (b *Block) openList(list span, from int64) listReader {
	r := listReader{Reader: codec.NewReader(b.bytes(list))}
	r.end = list.offset - r.Uvarint()
	r.count = r.Count()
	if !b.isFormat1 {
		r.jump(from)
	}
	return r
}

func (b *Block) readTimesHeader(c *Chunk) bool {
	r := codec.NewReader(b.bytes(c.times))
	c.Times = codec.ReadTimes(&r, b.isFormat1)
	c.timesHeader = int(c.times.size) - r.Len()
	b.failIf(r.Err(), "a column of times")
	return r.Err() == nil
}

// timesColumn returns a chunk's times without their header.
func (b *Block) timesColumn(c *Chunk) []byte {
	times := b.bytes(c.times)
	return times[min(c.timesHeader, len(times)):]
}

// listReader reads where the chunks of a list are.
type listReader struct {
	codec.Reader
	next, count int
	// end is where the last chunk ends. chunkEnd and timesEnd are those of the chunk before the next.
	end, chunkEnd, timesEnd uint64
}

// jump moves from before the jumps to the last group that begins before t, or to the first.
func (r *listReader) jump(t int64) {
	jumps := r.Take(max(r.count-1, 0) / groupChunks * jumpSize)
	group := sort.Search(len(jumps)/jumpSize, func(i int) bool { return int64(binary.LittleEndian.Uint64(jumps[i*jumpSize:])) >= t })
	if group > 0 {
		offset := binary.LittleEndian.Uint64(jumps[group*jumpSize-8:])
		r.Take(int(min(offset, uint64(r.Len()))))
		r.next = group * groupChunks
	}
}

func (r *listReader) read() (times, columns span) {
	if r.next%groupChunks == 0 {
		r.chunkEnd, r.timesEnd = r.end-r.Uvarint(), 0
	}
	r.next++
	times = span{offset: r.timesEnd + uint64(r.Varint()), size: r.Uvarint()}
	columns = span{offset: r.chunkEnd, size: r.end - r.chunkEnd}
	if r.next < r.count {
		columns.size = r.Uvarint()
	}
	r.chunkEnd, r.timesEnd = columns.offset+columns.size, times.offset+times.size
	return times, columns
}

func (r *listReader) readFormat1() (times, columns span) {
	r.next++
	return span{offset: r.Uvarint(), size: r.Uvarint()}, span{offset: r.end - r.Uvarint(), size: r.Uvarint()}
}
