package transfer

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// recordsPerCheck is how many lines or records pass between two looks at the context.
const recordsPerCheck = 4096

// ImportOpenMetrics stores the samples of OpenMetrics 1.0 or 2.0 text, in whatever order it has them.
// All of it is read first, so text with an error imports nothing. The size is 0 if it is not known.
func ImportOpenMetrics(ctx context.Context, text io.Reader, size int64, o Options) (Summary, error) {
	return importInto(ctx, o, func(d *destination) error { return d.loadText(ctx, text, size, sortBytes) })
}

func (d *destination) loadText(ctx context.Context, text io.Reader, size int64, sortLimit int) error {
	file, err := os.Create(filepath.Join(d.scratch, "sort"))
	if err != nil {
		return err
	}
	defer file.Close()
	catalog := newCatalog()
	reader := &textReader{catalog: catalog, sorter: &sorter{file: file, limit: sortLimit, catalog: catalog}, horizon: d.horizon}
	if err := d.readText(ctx, reader, newLineReader(text), size); err != nil {
		return err
	}
	d.summary.OutOfTime = reader.outOfTime

	records, err := reader.sorter.sorted()
	if err != nil {
		return err
	}
	source := &sortedText{records: records, total: reader.sorter.records, progress: d.progress}
	for records.current() != nil {
		from := dayOf(records.current().time)
		fill := func(l *loader) error { return source.fillDay(ctx, l) }
		// No day is skipped: its records must be passed over in any case, and comparing them costs little more.
		if _, err := d.loadDay(ctx, fmt.Sprint("text/", from/day), true, from, fill); err != nil {
			return err
		}
	}
	return nil
}

func (d *destination) readText(ctx context.Context, reader *textReader, lines *lineReader, size int64) error {
	for lines.next() {
		if err := reader.readLine(lines.line, lines.number); err != nil {
			// A read that was broken off leaves half a line.
			return cmp.Or(ctx.Err(), lines.scanner.Err(), err)
		}
		if lines.number%recordsPerCheck != 0 {
			continue
		}
		share := -1.0
		if size > 0 {
			share = float64(lines.offset) / float64(size)
		}
		d.progress("Reading", share)
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	if lines.err == nil && !reader.ended {
		return fmt.Errorf("line %d: the file ends without # EOF, so it may be cut short", lines.number+1)
	}
	return lines.err
}

// sortedText is the records of a file, on their way to the store.
type sortedText struct {
	records     *merger
	read, total int64
	progress    func(stage string, share float64)
	exemplars   []exemplar.Exemplar
}

func (t *sortedText) fillDay(ctx context.Context, l *loader) error {
	for r := t.records.current(); r != nil && dayOf(r.time) == l.day; r = t.records.current() {
		series := r.series
		l.begin(series.labels)
		t.exemplars = t.exemplars[:0]
		for ; r != nil && r.series == series && r.time < l.day+day; r = t.records.current() {
			if err := cmp.Or(t.take(l, r), t.records.advance()); err != nil {
				return err
			}
			t.read++
		}
		t.progress("Importing", float64(t.read)/float64(t.total))
		if err := cmp.Or(l.end(t.exemplars, series.metadata), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func (t *sortedText) take(l *loader, r *runReader) error {
	if r.payload[0] == exemplarPayload {
		e, err := readExemplarPayload(r.payload)
		// Pages show an exemplar again and again until there is a newer one.
		if n := len(t.exemplars); n == 0 || !t.exemplars[n-1].Equals(e) || t.exemplars[n-1].Ts != e.Ts {
			t.exemplars = append(t.exemplars, e)
		}
		return err
	}
	s, line, err := readSamplePayload(r.payload, r.time)
	if s.Start == 0 && r.series.created != nil {
		s.Start = r.series.created.startAt(s.Time)
	}
	if !s.Flags.Has(metric.Delta) {
		s.Claim = s.Start
	}
	l.add(&s, line)
	return err
}
