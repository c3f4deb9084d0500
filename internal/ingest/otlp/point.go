package otlp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/format/provenance"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

const (
	// maxBuckets is the most buckets, in one range, or quantiles that a point may have.
	maxBuckets = 16 << 10
	// maxExemplars is the most exemplars that are kept of one point.
	maxExemplars = 1 << 10

	noRecordedValueFlag = 1
	nanosPerMilli       = 1_000_000
)

var (
	errNoTime         = errors.New("the point has no time")
	errNoValue        = errors.New("the point has no value")
	errTooManyBuckets = fmt.Errorf("the point has more than %d buckets or quantiles", maxBuckets)
)

// point is a data point of any kind, or an exemplar. Its slices are reused from one to the next.
type point struct {
	// numbers holds the fields that are a single number, as their bits, and present says which were sent.
	numbers [otlpmap.ExemplarRole]uint64
	present uint32

	// attributes is a list as decodeAttributes takes it.
	attributes []byte
	exemplars  [][]byte

	// counts and bounds are an explicit histogram's, or a summary's values and quantiles. Floats are bits.
	counts, bounds     []uint64
	positive, negative []byte
	// provenance is the field that another Onset's export adds.
	provenance []byte
	// mended says that the buckets were changed to add up to the count.
	mended bool
}

// read replaces p by the checked message b.
func (p *point) read(m *otlpmap.Message, b []byte) {
	clear(p.exemplars)
	*p = point{attributes: p.attributes[:0], exemplars: p.exemplars[:0], counts: p.counts[:0], bounds: p.bounds[:0]}
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		switch r := m.Field(f.ID).Role; r {
		case otlpmap.Unused:
			if f.ID == provenance.Field {
				p.provenance = f.Bytes
			}
		case otlpmap.AttributeRole:
			// Once over the limit, the list is sure to be refused.
			if len(p.attributes) <= push.MaxLabelBytes {
				p.attributes = protobuf.AppendField(p.attributes, otlpmap.ItemsField, f.Bytes[:min(len(f.Bytes), push.MaxLabelBytes)])
			}
		case otlpmap.ExemplarRole:
			if len(p.exemplars) < maxExemplars {
				p.exemplars = append(p.exemplars, f.Bytes)
			}
		case otlpmap.BucketCountsRole:
			p.counts = f.AppendNumbers(p.counts, protowire.Fixed64Type, maxBuckets)
		case otlpmap.BoundsRole:
			p.bounds = f.AppendNumbers(p.bounds, protowire.Fixed64Type, maxBuckets)
		case otlpmap.PositiveRole:
			p.positive = f.Bytes
		case otlpmap.NegativeRole:
			p.negative = f.Bytes
		case otlpmap.QuantileRole:
			p.readQuantile(f.Bytes)
		case otlpmap.DoubleRole, otlpmap.IntRole:
			p.present &^= 1<<otlpmap.DoubleRole | 1<<otlpmap.IntRole
			fallthrough
		default:
			p.numbers[r] = f.Number
			p.present |= 1 << r
		}
	}
}

func (p *point) readQuantile(b []byte) {
	var quantile, value uint64
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		switch f.ID {
		case otlpmap.QuantileField:
			quantile = f.Number
		case otlpmap.QuantileValueField:
			value = f.Number
		}
	}
	if len(p.bounds) <= maxBuckets {
		p.bounds, p.counts = append(p.bounds, quantile), append(p.counts, value)
	}
}

func (p *point) has(r otlpmap.Role) bool { return p.present&(1<<r) != 0 }

func (p *point) float(r otlpmap.Role) float64 { return math.Float64frombits(p.numbers[r]) }

func (p *point) stale() bool { return p.numbers[otlpmap.FlagsRole]&noRecordedValueFlag != 0 }

// value is that of a gauge, a sum or an exemplar.
func (p *point) value() (value float64, ok bool) {
	if p.has(otlpmap.IntRole) {
		return float64(int64(p.numbers[otlpmap.IntRole])), true
	}
	return p.float(otlpmap.DoubleRole), p.has(otlpmap.DoubleRole)
}

// millis returns the start and the time. A start that was before the time stays before it.
func (p *point) millis() (start, time int64) {
	startNanos, timeNanos := p.numbers[otlpmap.StartRole], p.numbers[otlpmap.TimeRole]
	start, time = int64(startNanos/nanosPerMilli), int64(timeNanos/nanosPerMilli)
	if p.startsInItsMillisecond() {
		start--
	}
	return start, time
}

func (p *point) startsInItsMillisecond() bool {
	start, time := p.numbers[otlpmap.StartRole], p.numbers[otlpmap.TimeRole]
	return start != 0 && start < time && start/nanosPerMilli == time/nanosPerMilli
}

// fingerprint tells a delta of a stream from all but its retries. Fingerprints are stored, so a
// change here makes a retry across an upgrade count twice.
func (p *point) fingerprint(stream uint64, scratch *[]byte) uint32 {
	b := binary.LittleEndian.AppendUint64((*scratch)[:0], stream)
	b = binary.LittleEndian.AppendUint64(b, hashFields(p.attributes))
	for _, r := range [...]otlpmap.Role{otlpmap.StartRole, otlpmap.TimeRole, otlpmap.DoubleRole, otlpmap.IntRole, otlpmap.CountRole, otlpmap.SumRole, otlpmap.MinRole, otlpmap.MaxRole, otlpmap.ScaleRole, otlpmap.ZeroCountRole} {
		b = binary.LittleEndian.AppendUint64(b, p.numbers[r])
	}
	for _, list := range [...][]uint64{p.counts, p.bounds} {
		for _, n := range list {
			b = binary.LittleEndian.AppendUint64(b, n)
		}
	}
	b = append(protowire.AppendBytes(b, p.positive), p.negative...)
	*scratch = b
	return max(uint32(xxhash.Sum64(b)), 1)
}

// hashFields hashes the strings and messages within a message, in whatever order they stand.
// It is the same in every process.
func hashFields(b []byte) uint64 {
	var sum uint64
	for f := (protobuf.Fields{Rest: b}); f.Next(); {
		if len(f.Bytes) > 0 {
			sum += xxhash.Sum64(f.Bytes) * uint64(2*f.ID+1)
		}
	}
	return sum
}

// chainHash is the hash of a sequence, given that of all but its last member.
func chainHash(before, last uint64) uint64 {
	var b [16]byte
	binary.LittleEndian.PutUint64(b[:], before)
	binary.LittleEndian.PutUint64(b[8:], last)
	return xxhash.Sum64(b[:])
}
