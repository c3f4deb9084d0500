package metric

import (
	"errors"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
)

// Ref names a series in the store's memory, so that a writer need not send its labels again.
// It is never 0, and it expires when the series leaves memory.
type Ref uint64

var (
	// ErrExpiredRef says that a batch was refused whole because a row had an expired Ref and no
	// labels. The writer forgets its refs and sends the batch again with labels.
	ErrExpiredRef = errors.New("a series reference has expired")
	// ErrUnavailable is wrapped by errors that may pass, such as a full disk. A sender should retry.
	ErrUnavailable = errors.New("storage is unavailable")
)

// Kind is how a row counts. Its two highest bits are taken by FirstSource.
type Kind uint16

const (
	// Plain rows are gauges, quantiles, stale markers and all else that never starts at zero.
	// Their start is only remembered, as the sample's Claim. An untyped value is Plain unless it
	// comes with a start.
	Plain Kind = 0
	// Cumulative rows count up from their start.
	Cumulative Kind = 1 << (iota - 1)
	// Interval rows are deltas.
	Interval
	// NoSample rows only carry a series for its metadata or exemplars.
	NoSample

	// Part is added to the buckets, count and sum of a classic histogram or summary.
	Part
	// Follows is added to a row of the same histogram or summary as the row before it. Those of such
	// consecutive rows that have one time are one point, and are judged together.
	Follows
	// Sum is added to the Part that is the sum.
	Sum
	// Assumed is added to a Cumulative row whose start the source did not give for this series.
	Assumed
	// OnlyNewest is added to a row that is to be left out, silently, if its series already has a
	// sample at or after its time. A scrape's stale markers are of this kind.
	OnlyNewest
	// Count is added to a Part that counts all observations: the count, or the bucket up to +Inf.
	Count
	// Guessed is added to a Cumulative row that has no type and no start, but is named like a counter.
	Guessed
	// SDK is added to a Cumulative row that an OpenTelemetry SDK made.
	SDK
	// Summary is added to the Parts of an OTLP summary.
	Summary
	// Mended is added to one row of a histogram whose buckets were made to add up to its count.
	Mended
	// Backdated is added to a Cumulative row whose start lay earlier in the millisecond of its time, and is
	// given as the millisecond before.
	Backdated
)

// Has reports whether any of the given bits is set.
func (k Kind) Has(bits Kind) bool { return k&bits != 0 }

// Batch is the unit of writing: rows of samples as columns. It becomes one log record, unless it is very
// large. The store keeps the histograms and labels that it points to, but none of its slices, so a writer
// can Reset and reuse it.
type Batch struct {
	Source Source
	// Policy holds for the series that no selector gives one.
	Policy StartPolicy
	// Settled says that the sender is another Onset.
	Settled bool
	// Page is zero unless the batch is a scraped page.
	Page Page

	// Refs is 0 for a row that is named in Series or is SameSeries. The store fills those in, and
	// leaves 0 where it stored nothing of a series that it does not know.
	Refs   []Ref
	Starts []int64
	Times  []int64
	Values []float64
	Kinds  []Kind

	// The remaining inputs are sparse, and each is in order of Row.
	Series       []SeriesRow
	Histograms   []HistogramRow
	Fingerprints []FingerprintRow
	Decisions    []DecisionRow
	Exemplars    []ExemplarRow

	// Outcome is filled in by the store.
	Outcome Outcome
}

// Page is what a scrape shows besides its samples. A time that is unknown is 0.
type Page struct {
	// Duration is how long the scrape took, in milliseconds.
	Duration int64
	// IsFirst is set for the first good page since the target was discovered or the server started.
	IsFirst bool
	// Previous is the time of the target's previous good page.
	Previous int64
	// ProcessStart is the page's process_start_time_seconds, and PreviousProcessStart the previous page's.
	ProcessStart, PreviousProcessStart int64
	// Relays says that the counters are not those of the target's own process, as with honor_labels.
	Relays bool
	// CountedUntil is when the target was last scraped in a way that may have named its series otherwise.
	// Relabelled says that it had other labels then, so that all of its series were named otherwise.
	CountedUntil int64
	Relabelled   bool
}

// SameSeries, as a row's Ref, names the series of the row before it.
const SameSeries Ref = 1<<64 - 1

// SeriesRow names or describes the series of a row.
type SeriesRow struct {
	Row int
	// Labels are sorted, valid and without empty values. They may be left empty if the row has a
	// Ref, and are used if that has expired.
	Labels labels.Labels
	// Metadata replaces the series' own, unless it is nil.
	Metadata *Metadata
	// BornAfter is the time of the source's previous report, if that proves that a Cumulative series
	// which the store has never seen was born since. Otherwise it is 0.
	BornAfter int64
	// Reporter is the same for the rows of one OTLP resource, where the receiver may have missed that
	// resource's previous report. The store then looks for that among their samples. Otherwise it is 0.
	Reporter uint64
	// Essential lets the series in whatever the limit on series, so that every target has its up.
	Essential bool
}

// HistogramRow is the value of a row that is a native histogram.
type HistogramRow struct {
	Row       int
	Histogram Histogram
	// IsValid says that it has passed Validate, so the store need not check it again.
	IsValid bool
	// IsBorrowed says that the writer will use the memory of a histogram with whole counts again, but for its
	// custom bounds. The store copies what it keeps of it.
	IsBorrowed bool
}

// FingerprintRow tells a delta from others that end in the same millisecond. It is the same for a
// retry, and is never 0. Deltas without one are compared by start and value.
type FingerprintRow struct {
	Row int
	// Fingerprint covers the point alone, and InMessage also the whole message that it came in.
	Fingerprint, InMessage uint32
}

// ExemplarRow is an exemplar of a row. One without a time has the row's, and HasTs false.
type ExemplarRow struct {
	Row      int
	Exemplar exemplar.Exemplar
}

// Len is the number of rows.
func (b *Batch) Len() int { return len(b.Refs) }

// Add appends a row and returns its number.
func (b *Batch) Add(ref Ref, kind Kind, start, time int64, value float64) int {
	b.Refs, b.Kinds = append(b.Refs, ref), append(b.Kinds, kind)
	b.Starts, b.Times, b.Values = append(b.Starts, start), append(b.Times, time), append(b.Values, value)
	return len(b.Refs) - 1
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset(source Source) {
	clear(b.Series)
	clear(b.Histograms)
	clear(b.Exemplars)
	*b = Batch{
		Source: source,
		Refs:   b.Refs[:0], Starts: b.Starts[:0], Times: b.Times[:0], Values: b.Values[:0], Kinds: b.Kinds[:0],
		Series: b.Series[:0], Histograms: b.Histograms[:0], Fingerprints: b.Fingerprints[:0], Exemplars: b.Exemplars[:0],
		Decisions: b.Decisions[:0], Outcome: Outcome{Notes: b.Outcome.Notes[:0]},
	}
}
