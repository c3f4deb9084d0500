package metric

import (
	"math"

	"github.com/prometheus/prometheus/model/value"
)

// Sample is one stored point of a series.
type Sample struct {
	// Start is when the value was zero, as settled against the series' past.
	Start int64
	Time  int64
	// Value is 0 when the sample is a histogram.
	Value float64
	// Claim is the start that the source last reported, which may differ from Start.
	// On a delta it is instead the fingerprint that tells a retry from another point, or 0.
	Claim     int64
	Flags     Flags
	Histogram Histogram
	// Doubt is nil unless the sample was not taken at face value.
	Doubt *Doubt
}

// Flags say how a sample is to be read and how it came by its start. They are stored on disk.
type Flags uint32

const (
	// Delta marks a value that stands for its own interval alone.
	Delta Flags = 1 << iota
	// Baseline marks a value whose rise since the previous sample is not known to be events.
	Baseline
	// Signed marks the sum of a histogram or summary that fell within one life.
	Signed
	// Inferred marks a start that Onset worked out because the source gave no useful one.
	Inferred
	// Repaired marks a start, or a delta's value, that was changed to agree with the series' past.
	Repaired
	// Unclaimed marks a sample that arrived with no start.
	Unclaimed
	// SumPart marks the sum of a classic histogram or summary.
	SumPart
	// PartFell marks a sample of a classic histogram or summary whose count or some bucket fell.
	PartFell
	// Void marks a sample that a late arrival showed to be overlap. Readers never see one.
	Void
	// Hidden marks a sample of a transient series that is kept only to count later ones against.
	Hidden
	// TookOver marks the life of a writer that lost an overlap, and was taken again after a silence.
	TookOver

	sourceShift = iota
	sourceBits  = 3
)

// These flags came with format 2, and lie above the source.
const (
	// Weighed marks a sample whose start and fall were weighed. Without it they were trusted.
	Weighed Flags = 1 << (sourceShift + sourceBits + iota)
	// Watchful marks a sample after which even a plain rise may continue a remembered value.
	Watchful
	// Stamped marks a cumulative sample whose reported start only follows its time, or a delta whose
	// reported start is that of the deltas before it.
	Stamped
	// FromSDK marks a sample of an OpenTelemetry SDK, which takes its start once and never moves it.
	FromSDK
	// FromOnset marks a sample whose start another Onset has already settled.
	FromOnset
	// Untyped marks a sample that is weighed as a counter only because of its series' name.
	Untyped
	// OfSummary marks the count or sum of an OTLP summary, which does not say whether it is a delta.
	OfSummary
	// Renewed marks the life of a counter whose sender has given it a new start without restarting it.
	Renewed
	// ClaimBackdated marks a sample of a Backdated row. Its sender's later samples have a Claim 1 ms higher.
	ClaimBackdated
)

// FlagBits is how many bits flags may use. The encoding on disk has the others for itself.
const FlagBits = 27

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Source is the protocol by whose rules the sample's start was settled.
func (f Flags) Source() Source { return Source(f >> sourceShift & (1<<sourceBits - 1)) }

// Source is where a batch came from. The rules for starts differ a little between sources.
type Source uint8

const (
	// Verbatim samples are stored exactly as given: rule results, imports and views.
	Verbatim Source = iota
	// Scrape is a page of any exposition format.
	Scrape
	// OTLP is the OpenTelemetry protocol.
	OTLP
	// RemoteWrite is either version of Prometheus's Remote Write.
	RemoteWrite
	// StatsD sends only deltas and gauges.
	StatsD
)

// Flags is the source in the form that a sample carries.
func (s Source) Flags() Flags { return Flags(s) << sourceShift }

func (s Source) String() string {
	return [...]string{"verbatim", "scrape", "otlp", "remote_write", "statsd"}[s]
}

// StaleMarker is the value that says a series has stopped. The store keeps the marker of a
// histogram series as this float too.
func StaleMarker() float64 { return math.Float64frombits(value.StaleNaN) }

// IsStale reports whether the sample is a stale marker.
func (s *Sample) IsStale() bool { return value.IsStaleNaN(s.Value) }

// HasValue is false for stale markers and other NaNs, which take no part in counting.
func (s *Sample) HasValue() bool { return !math.IsNaN(s.Value) }

// SameValue reports whether two samples hold the same value, bit for bit.
func (s *Sample) SameValue(o *Sample) bool {
	return math.Float64bits(s.Value) == math.Float64bits(o.Value) && s.Histogram.Equal(o.Histogram)
}

// Fingerprint tells apart the deltas of one series that end in the same millisecond.
// It is 0 for all other samples, so that a time and a fingerprint name one sample.
func (s *Sample) Fingerprint() int64 { return fingerprint(s.Flags, s.Claim) }

func fingerprint(flags Flags, claim int64) int64 {
	if flags.Has(Delta) {
		return claim
	}
	return 0
}

// Size is a float's value, or the count of a histogram.
func (s *Sample) Size() float64 {
	if s.Histogram.IsZero() {
		return s.Value
	}
	return s.Histogram.Count()
}
