package block

import (
	"encoding/binary"
	"math"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// Writer writes a block, in order of labels. Give it series by WriteAll, which uses all cores, or one at a
// time: any number of calls to Samples and Exemplars, then EndSeries. Both write the same bytes.
type Writer struct {
	out    output
	stats  Stats
	index  indexWriter
	times  sharedTimes
	list   listWriter
	serial Encoder
}

// NewWriter writes to an empty file, which the caller closes.
func NewWriter(file disk.File, lineage Lineage) *Writer {
	w := &Writer{out: output{file: file}, stats: Stats{MinTime: math.MaxInt64, MaxTime: math.MinInt64}}
	encoded := lineage.append(nil)
	w.out.write(binary.LittleEndian.AppendUint32([]byte(magic), uint32(len(encoded))))
	w.out.write(encoded)
	return w
}

// Samples is Encoder.Samples for a caller that writes one series at a time.
func (w *Writer) Samples(run *metric.Run) { w.serial.Samples(run) }

// Exemplars is Encoder.Exemplars for such a caller.
func (w *Writer) Exemplars(exemplars []exemplar.Exemplar) { w.serial.Exemplars(exemplars) }

// EndSeries is Encoder.EndSeries for such a caller, and writes the series.
func (w *Writer) EndSeries(ls labels.Labels, metadata *metric.Metadata) error {
	w.serial.EndSeries(ls, metadata)
	return w.drain(&w.serial)
}

// drain writes the series that an encoder holds, and empties it.
func (w *Writer) drain(e *Encoder) error {
	defer e.reset()
	var from encoderMark
	for i := range e.series {
		s := &e.series[i]
		list := w.writeData(e, from, s)
		if err := w.index.add(e.labels[from.labels:s.end.labels], s.interned, s.metadata, list); err != nil {
			return err
		}
		from = s.end
	}
	return w.out.err
}

// writeData writes all of a series but its entry in the index, and returns where its list of chunks is.
func (w *Writer) writeData(e *Encoder, from encoderMark, s *encodedSeries) span {
	chunks := e.chunks[from.chunks:s.end.chunks]
	w.list.reset()
	for i := range chunks {
		c := &chunks[i]
		w.stats.Samples += int64(c.samples)
		column := e.times[c.times.offset:][:c.times.size]
		w.list.add(c.minTime, w.times.write(&w.out, column, c.digest, w.stats.Samples), c.size)
	}
	w.stats.Series++
	w.stats.Chunks += int64(len(chunks))
	w.stats.MinTime = min(w.stats.MinTime, s.minTime)
	w.stats.MaxTime = max(w.stats.MaxTime, s.maxTime)
	w.out.write(e.data[from.data:s.end.data])
	return w.out.write(w.list.finish(s.exemplarsSize))
}

// Finish writes the index and syncs the file. A block without series is not worth keeping.
func (w *Writer) Finish() (Stats, error) {
	w.times = sharedTimes{}
	var footer []byte
	for _, field := range w.stats.footerFields() {
		footer = binary.LittleEndian.AppendUint64(footer, uint64(*field))
	}
	footer[footerVersionAt] = version
	for _, offset := range w.index.write(&w.out) {
		footer = binary.LittleEndian.AppendUint64(footer, offset)
	}
	err := w.out.finish(binary.LittleEndian.AppendUint64(footer, w.out.offset()))
	w.stats.Bytes = int64(w.out.written)
	return w.stats, err
}
