package head

import "runtime"

const cacheLine = 64

// Prefetch touches the newest chunk of some streams. It follows all chains a link at a time, so that the waits
// for memory overlap. It overwrites the slice.
func Prefetch(streams []*Stream) {
	type cursor struct{ cell, size position }
	var (
		cursors [32]cursor
		touched byte
	)
	streams = streams[:min(len(streams), len(cursors))]
	for i, s := range streams {
		cursors[i] = cursor{s.chunk, firstCellSize - linkSize}
	}
	// The chunk of a histogram has hundreds of cells, which the cache would not keep.
	const mostCells = 12
	for range mostCells {
		unfinished := 0
		for i, s := range streams {
			if s.IsEmpty() {
				continue
			}
			c := cursors[i]
			data := s.slabs.from(c.cell)
			for at := position(0); at < min(c.size, s.end-c.cell); at += cacheLine {
				touched |= data[at]
			}
			if s.end > c.cell+c.size {
				streams[unfinished] = s
				cursors[unfinished].cell, cursors[unfinished].size = followLink(data[c.size:])
				unfinished++
			}
		}
		streams = streams[:unfinished]
	}
	runtime.KeepAlive(touched)
}
