package transfer

import (
	"bufio"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
)

const (
	// sortBytes is how much the sorter holds before it writes a run to disk.
	sortBytes = 64 << 20
	// itemBytes is the size of an item.
	itemBytes = 24
	runBuffer = 32 << 10
)

// item is a record's place in the order, and in the sorter's memory.
type item struct {
	time     int64
	series   *textSeries
	from, to uint32
}

func compareItems(a, b item) int {
	if a.series != b.series {
		return cmp.Or(cmp.Compare(dayOf(a.time), dayOf(b.time)), cmp.Compare(a.series.rank, b.series.rank))
	}
	return cmp.Compare(a.time, b.time)
}

// sorter puts any number of records in order of day, labels, time and arrival. It writes sorted runs
// to one file and then merges them all at once.
type sorter struct {
	file  *os.File
	limit int
	// catalog has every series that a record names.
	catalog *catalog

	items    []item
	payloads []byte
	// ends holds where each run ends in the file.
	ends    []int64
	written int64
	records int64
}

func (s *sorter) add(series *textSeries, time int64, payload []byte) error {
	from := len(s.payloads)
	s.payloads = append(s.payloads, payload...)
	s.items = append(s.items, item{time, series, uint32(from), uint32(len(s.payloads))})
	s.records++
	if len(s.payloads)+itemBytes*len(s.items) < s.limit {
		return nil
	}
	return s.writeRun()
}

// rank numbers series by their labels. Any two keep their order, whichever others are ranked with them.
func rank(all []*textSeries) {
	slices.SortFunc(all, func(a, b *textSeries) int { return labels.Compare(a.labels, b.labels) })
	for i, series := range all {
		series.rank = i
	}
}

func (s *sorter) writeRun() error {
	var present []*textSeries
	run := len(s.ends) + 1
	for _, it := range s.items {
		if it.series.lastRun != run {
			it.series.lastRun, present = run, append(present, it.series)
		}
	}
	rank(present)
	slices.SortFunc(s.items, func(a, b item) int { return cmp.Or(compareItems(a, b), cmp.Compare(a.from, b.from)) })

	w := bufio.NewWriterSize(s.file, runBuffer)
	var header []byte
	var previous int64
	for _, it := range s.items {
		header = binary.AppendVarint(binary.AppendUvarint(header[:0], uint64(it.series.number)), it.time-previous)
		header, previous = binary.AppendUvarint(header, uint64(it.to-it.from)), it.time
		// Flush returns the first error.
		_, _ = w.Write(header)
		_, _ = w.Write(s.payloads[it.from:it.to])
		s.written += int64(len(header)) + int64(it.to-it.from)
	}
	s.ends, s.items, s.payloads = append(s.ends, s.written), s.items[:0], s.payloads[:0]
	return w.Flush()
}

// sorted ends the input.
func (s *sorter) sorted() (*merger, error) {
	if err := s.writeRun(); err != nil {
		return nil, err
	}
	s.items, s.payloads = nil, nil
	rank(slices.Clone(s.catalog.series))
	m := new(merger)
	var from int64
	for i, end := range s.ends {
		r := &runReader{number: i, all: s.catalog.series, reader: bufio.NewReaderSize(io.NewSectionReader(s.file, from, end-from), runBuffer)}
		if err := r.read(); err == nil {
			*m = append(*m, r)
		} else if !errors.Is(err, io.EOF) {
			return nil, err
		}
		from = end
	}
	heap.Init(m)
	return m, nil
}

// runReader stands at one record of a run.
type runReader struct {
	item
	payload []byte

	number int
	all    []*textSeries
	reader *bufio.Reader
}

func (r *runReader) read() error {
	series, err := binary.ReadUvarint(r.reader)
	if err != nil {
		return err
	}
	step, errStep := binary.ReadVarint(r.reader)
	size, errSize := binary.ReadUvarint(r.reader)
	if errStep != nil || errSize != nil || series >= uint64(len(r.all)) || size > maxLineBytes*8 {
		return errors.New("the temporary file of the sort cannot be read back")
	}
	r.item = item{series: r.all[series], time: r.time + step}
	r.payload = slices.Grow(r.payload[:0], int(size))[:size]
	_, err = io.ReadFull(r.reader, r.payload)
	return err
}

// merger is a heap of runs, whose first stands at the next record.
type merger []*runReader

// current returns nil after the last record.
func (m *merger) current() *runReader {
	if len(*m) == 0 {
		return nil
	}
	return (*m)[0]
}

func (m *merger) advance() error {
	err := m.current().read()
	if errors.Is(err, io.EOF) {
		heap.Pop(m)
		return nil
	}
	heap.Fix(m, 0)
	return err
}

func (m *merger) Len() int      { return len(*m) }
func (m *merger) Swap(i, j int) { (*m)[i], (*m)[j] = (*m)[j], (*m)[i] }
func (m *merger) Push(r any)    { *m = append(*m, r.(*runReader)) }

func (m *merger) Less(i, j int) bool {
	a, b := (*m)[i], (*m)[j]
	return cmp.Or(compareItems(a.item, b.item), cmp.Compare(a.number, b.number)) < 0
}

func (m *merger) Pop() any {
	last := (*m)[len(*m)-1]
	*m = (*m)[:len(*m)-1]
	return last
}
