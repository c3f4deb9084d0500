package block

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/codec"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// maxSharedTimes bounds the times that a writer remembers, counting timesOverhead for each column.
const maxSharedTimes, timesOverhead = 8 << 20, 12

type timesKey struct {
	first, last, sum int64
	count            int
}

type writtenTimes struct {
	times []int64
	at    span
}

// Writer writes a block, one series at a time in order of labels: any number of calls to Samples
// and Exemplars, then EndSeries.
type Writer struct {
	out   output
	stats Stats
	index indexWriter
	coder codec.Coder
	// sharedTimes finds a column of times that another series has already written.
	sharedTimes map[timesKey]writtenTimes
	sharedCost  int

	chunks    []chunk
	exemplars []byte
	previous  labels.Labels
	scratch   []byte
}

// NewWriter writes to an empty file, which the caller closes.
func NewWriter(file disk.File, lineage Lineage) *Writer {
	w := &Writer{
		out:         output{file: file},
		stats:       Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64},
		index:       newIndexWriter(),
		sharedTimes: map[timesKey]writtenTimes{},
	}
	encoded := lineage.append(nil)
	w.out.write(binary.LittleEndian.AppendUint32([]byte(magic), uint32(len(encoded))))
	w.out.write(encoded)
	return w
}

// Samples adds samples to the current series, after those that it has.
func (w *Writer) Samples(run *metric.Run) {
	limit := floatChunkSamples
	if len(run.Histograms) > 0 {
		limit = histogramChunkSamples
	}
	pieces := (run.Len() + limit - 1) / limit
	for i := range pieces {
		piece := run.Slice(i*run.Len()/pieces, (i+1)*run.Len()/pieces)
		c := chunk{minTime: piece.Times[0], maxTime: piece.Times[piece.Len()-1], samples: piece.Len(), times: w.times(piece.Times)}
		w.scratch = w.coder.AppendChunk(w.scratch[:0], &piece)
		c.columns = w.out.write(w.scratch)
		w.chunks = append(w.chunks, c)
		w.cover(c.minTime, c.maxTime)
	}
	w.stats.Samples += int64(run.Len())
	w.stats.Chunks += int64(pieces)
}

// times writes a column with its length and bounds in front, unless it is already there.
func (w *Writer) times(times []int64) span {
	key := timesKey{first: times[0], last: times[len(times)-1], count: len(times)}
	for _, t := range times {
		key.sum += t
	}
	if shared, ok := w.sharedTimes[key]; ok && slices.Equal(shared.times, times) {
		return shared.at
	}
	w.scratch = binary.AppendVarint(binary.AppendUvarint(w.scratch[:0], uint64(key.count)), key.first)
	w.scratch = w.coder.AppendInts(binary.AppendVarint(w.scratch, key.last-key.first), times)
	if w.sharedCost += len(times) + timesOverhead; w.sharedCost > maxSharedTimes {
		clear(w.sharedTimes)
		w.sharedCost = 0
	}
	at := w.out.write(w.scratch)
	w.sharedTimes[key] = writtenTimes{times: slices.Clone(times), at: at}
	return at
}

// Exemplars adds exemplars to the current series.
func (w *Writer) Exemplars(exemplars []exemplar.Exemplar) {
	for i := range exemplars {
		w.exemplars = codec.AppendExemplar(w.exemplars, &exemplars[i])
		w.cover(exemplars[i].Ts, exemplars[i].Ts)
	}
}

func (w *Writer) cover(mint, maxt int64) {
	w.stats.MinTime, w.stats.MaxTime = min(w.stats.MinTime, mint), max(w.stats.MaxTime, maxt)
}

// EndSeries names the current series. One with no data is left out. The metadata may be nil.
func (w *Writer) EndSeries(ls labels.Labels, metadata *metric.Metadata) error {
	if len(w.chunks) == 0 && len(w.exemplars) == 0 {
		return w.out.err
	}
	if w.stats.Series > 0 && labels.Compare(w.previous, ls) >= 0 {
		return fmt.Errorf("series %s comes after %s", ls, w.previous)
	}
	exemplars := w.out.write(pack(w.exemplars))
	list := binary.AppendUvarint(binary.AppendUvarint(w.scratch[:0], exemplars.size), uint64(len(w.chunks)))
	for _, c := range w.chunks {
		list = binary.AppendUvarint(binary.AppendUvarint(list, c.times.offset), c.times.size)
		list = binary.AppendUvarint(binary.AppendUvarint(list, exemplars.offset-c.columns.offset), c.columns.size)
	}
	w.index.add(ls, metadata, w.out.write(list))
	w.stats.Series++
	w.scratch, w.chunks, w.exemplars, w.previous = list, w.chunks[:0], w.exemplars[:0], ls
	return w.out.err
}

// Finish writes the index and syncs the file. A block without series is not worth keeping.
func (w *Writer) Finish() (Stats, error) {
	var footer []byte
	for _, field := range w.stats.footerFields() {
		footer = binary.LittleEndian.AppendUint64(footer, uint64(*field))
	}
	for _, section := range w.index.sections() {
		if len(section) > math.MaxUint32 {
			return Stats{}, errors.New("the index of one block cannot exceed 4 GiB")
		}
		footer = binary.LittleEndian.AppendUint64(footer, w.out.write(section).offset)
	}
	err := w.out.finish(binary.LittleEndian.AppendUint64(footer, w.out.offset()))
	w.stats.Bytes = int64(w.out.written)
	return w.stats, err
}
