package admit

import (
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
)

// A batch is one record of the log, unless it is so large or slow that others would have to wait for it.
// It then goes on in another record, after the last whole histogram or summary.

const (
	// maxExemplarBytes is far above the 128 characters that OpenMetrics allows an exemplar's labels.
	maxExemplarBytes = 4096
	// patience is how long a record may go on being made while a flush waits for it.
	patience = 5 * time.Millisecond
)

// openRecord is the record that a writer is making.
type openRecord struct {
	record.Writer
	isOpen  bool
	segment uint32
	began   time.Time
	// firstDefinitions is the size of the entries that define series new to the segment.
	firstDefinitions int
	// metadata holds the entries that the record defines.
	metadata map[*head.MetadataEntry]struct{}

	// undescribed and exemplars are what the batch has left for this record and later ones.
	undescribed []metric.SeriesRow
	exemplars   []metric.ExemplarRow
}

func (r *openRecord) reset(b *metric.Batch) { r.undescribed, r.exemplars = b.Series, b.Exemplars }

func (w *writer) beginRecord() {
	// A generation may have been frozen since the layers were opened.
	w.closeLayers()
	r := &w.log
	r.Reset()
	r.segment = w.Journal.Enter()
	r.isOpen, r.began, r.firstDefinitions = true, time.Now(), 0
	w.tx.Resume()
}

// endRecord adds the exemplars of the rows before one, and hands the record to the log.
func (w *writer) endRecord(row int) {
	r := &w.log
	defer w.Journal.Leave()
	w.tx.Unlock()
	w.writeExemplars(row)
	w.tx.Pause()
	if len(r.Bytes()) > 0 {
		w.Journal.Append(r.Record(), r.firstDefinitions, w.now)
	}
	// Only now may other writers rely on these definitions.
	for entry := range r.metadata {
		entry.Logged.Store(r.segment)
	}
	clear(r.metadata)
	r.isOpen = false
	w.closeLayers()
}

// splitIfDue goes on in a new record from a row, if this one has grown large or keeps a flush waiting.
func (w *writer) splitIfDue(row int) {
	size, limit := len(w.log.Bytes()), w.Limits.Sizes.RecordBytes
	isLarge := size >= limit
	if !isLarge && (!w.Journal.IsWaiting() || time.Since(w.log.began) < patience) {
		return
	}
	if size < 2*limit && w.isWithinSummary(row) {
		return
	}
	w.closeTimelines()
	w.endRecord(row)
	// Pushes wait for the log to be synced, and would otherwise wait for all of this batch.
	if isLarge {
		_ = w.Journal.Sync() // The log keeps the record, and the next Sync reports the failure.
	}
	w.beginRecord()
}

// isWithinSummary reports whether a row may be of the same summary as the one before. Followers want the
// quantiles in one record with the count and sum, although they are not settled together.
func (w *writer) isWithinSummary(row int) bool {
	if row == 0 || row >= len(w.rows) || w.rows[row-1].series == nil || w.batch.Kinds[row-1].Has(metric.Part) {
		return false
	}
	entry := w.Head.Metadata(w.rows[row-1].series)
	return entry != nil && entry.Metadata.Type == model.MetricTypeSummary
}

// describeUntil takes in the metadata of the rows before one.
func (w *writer) describeUntil(end int) {
	r, source := &w.log, w.batch.Source
	for ; len(r.undescribed) > 0 && r.undescribed[0].Row < end; r.undescribed = r.undescribed[1:] {
		named := &r.undescribed[0]
		at := w.rows[named.Row]
		if at.series == nil {
			continue
		}
		var metadata *metric.Metadata
		if named.Metadata != nil {
			withSource := *named.Metadata
			withSource.Source = source
			metadata = &withSource
		}
		if w.tx.Describe(at.slot, source, metadata) {
			w.redefine(at.slot, at.series)
		}
	}
}

// define puts a series into the log, unless the current segment has it.
func (w *writer) define(slot uint32, series *head.Series) {
	if series.Logged != w.log.segment {
		w.redefine(slot, series)
	}
}

func (w *writer) redefine(slot uint32, series *head.Series) {
	r := &w.log
	before, isFirst := len(r.Bytes()), series.Logged != r.segment
	series.Logged = r.segment
	metadata := w.defineMetadata(w.Head.Metadata(series))
	w.labels = w.Head.Index.AppendLabels(w.labels[:0], slot)
	r.Series(slot, w.labels, metadata)
	if !series.IsLoaded() {
		w.load(slot, series)
	} else if series.HasValue() {
		w.logPrevious(slot, series)
	}
	if isFirst {
		r.firstDefinitions += len(r.Bytes()) - before
	}
}

// defineMetadata puts an entry into the log, unless the current segment has it, and returns its number.
func (w *writer) defineMetadata(entry *head.MetadataEntry) uint32 {
	if entry == nil {
		return 0
	}
	r := &w.log
	if entry.Logged.Load() == r.segment {
		return entry.Number
	}
	if _, isDefined := r.metadata[entry]; !isDefined {
		if r.metadata == nil {
			r.metadata = map[*head.MetadataEntry]struct{}{}
		}
		r.metadata[entry] = struct{}{}
		r.Metadata(entry.Number, &entry.Metadata)
	}
	return entry.Number
}

// logPrevious lets followers know increments with no state of their own.
func (w *writer) logPrevious(slot uint32, series *head.Series) {
	var previous metric.Sample
	w.log.Sample(record.Previous, slot, w.Head.Previous(slot, series, &previous))
}

// writeExemplars stores those of the rows before one.
func (w *writer) writeExemplars(end int) {
	r := &w.log
	for len(r.exemplars) > 0 && r.exemplars[0].Row < end {
		n := 1
		for n < len(r.exemplars) && r.exemplars[n].Row == r.exemplars[0].Row {
			n++
		}
		ofRow := r.exemplars[:n]
		r.exemplars = r.exemplars[n:]
		w.writeExemplarsOfRow(ofRow)
	}
}

func (w *writer) writeExemplarsOfRow(exemplars []metric.ExemplarRow) {
	row, outcome := exemplars[0].Row, &w.batch.Outcome
	at := w.rows[row]
	fits := func(e *exemplar.Exemplar) bool {
		return w.accepted.Has(e.Ts) && e.Labels.ByteSize() <= maxExemplarBytes
	}
	for i := range exemplars {
		if at.refusal != metric.Ordinary || !fits(&exemplars[i].Exemplar) {
			outcome.DroppedExemplars = append(outcome.DroppedExemplars, row)
		}
	}
	if at.refusal != metric.Ordinary {
		return
	}
	w.tx.NewExemplars(at.slot, exemplars, func(e *exemplar.Exemplar) {
		if !fits(e) {
			w.ExemplarsDropped.Inc()
			return
		}
		w.define(at.slot, at.series)
		w.log.Exemplar(at.slot, e)
		w.tx.AddExemplar(at.slot, e)
	})
}
