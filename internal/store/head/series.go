package head

import (
	"math"
	"sync/atomic"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// Series is what is needed of a series to take its next sample. It fills one cache line.
//
// Only its owner changes it. The owner reads it freely, and others under the page's lock.
type Series struct {
	// owner is the number of the last Tx that acquired the series.
	owner atomic.Uint32
	// incarnation is odd while the slot is in use. It makes the refs of the slot's earlier series expire.
	incarnation atomic.Uint32

	// The owner changes these under the page's lock.
	last lastSample
	// valueAge is how much older than the newest sample the last one with a value is.
	valueAge uint32
	metadata uint32
	state    state
	source   metric.Source
	// createdIn is the low bits of the generation that was active when the series entered memory.
	createdIn uint8

	// Only the owner reads these.
	private privateState
	// Logged is the log segment that last defined the series, or 0.
	Logged uint32
}

// veryOld, as a valueAge, says that the time is in Head.valueTimes.
const veryOld = math.MaxUint32

type state uint8

const (
	inUse state = 1 << iota
	hasTime
	hasValue
	// hasHistogram is set if the last value is in Head.histograms.
	hasHistogram
	endedStale
)

type privateState uint8

const (
	// loaded is set when the fields agree with all that the store holds of the series.
	loaded privateState = 1 << iota
	// chunkOpen is set when the next token can follow the last, and chunkHasHistogram when it can
	// refer to the previous histogram.
	chunkOpen
	chunkHasHistogram
	// hasPast is set while the series is in Head.pasts, and every sample must be added there.
	hasPast
)

// IsLoaded reports whether the series knows its newest sample and its last one with a value.
func (s *Series) IsLoaded() bool { return s.private&loaded != 0 }

// IsNewest reports whether a time is after all of the series' samples.
func (s *Series) IsNewest(time int64) bool { return time > s.last.time || s.state&hasTime == 0 }

// NewestTime is the time of the series' newest sample, if it has one.
func (s *Series) NewestTime() int64 { return s.last.time }

// HasValue reports whether the series has ever had a sample with a value.
func (s *Series) HasValue() bool { return s.state&hasValue != 0 }

// Incarnation tells the series from the others that its slot has held. It is not 0.
func (s *Series) Incarnation() uint32 { return s.incarnation.Load() }

// EndedStale reports whether the series' newest sample is a stale marker.
func (s *Series) EndedStale() bool { return s.state&endedStale != 0 }

// IsSteady reports whether the series is loaded, is not in doubt, and last had a float.
func (s *Series) IsSteady() bool {
	return s.state&(hasValue|hasHistogram) == hasValue && s.private&(loaded|hasPast) == loaded && !s.last.flags.Has(doubted)
}

// Start is that of the last sample of a steady series.
func (s *Series) Start() int64 { return s.last.start }

// Claim is that of the last sample of a steady series.
func (s *Series) Claim() int64 { return s.last.claim }

// Value is that of the last sample of a steady series.
func (s *Series) Value() float64 { return s.last.value }

// Flags are those of the last sample of a steady series.
func (s *Series) Flags() metric.Flags { return s.last.flags }

// Previous puts the series' last sample with a value into dst and returns it, or returns nil.
func (h *Head) Previous(slot uint32, s *Series, dst *metric.Sample) *metric.Sample {
	return h.previous(slot, s, dst, nil)
}

func (h *Head) previous(slot uint32, s *Series, dst *metric.Sample, scratch *histogram.Histogram) *metric.Sample {
	if !s.HasValue() {
		return nil
	}
	s.last.toSample(dst)
	dst.Time = h.valueTime(slot, s)
	if s.state&hasHistogram != 0 {
		dst.Histogram = h.histograms.At(slot).get(scratch)
	}
	return dst
}

func (h *Head) valueTime(slot uint32, s *Series) int64 {
	if s.valueAge == veryOld {
		return *h.valueTimes.At(slot)
	}
	return s.last.time - int64(s.valueAge)
}

// setValueTime must follow any change of the newest time.
func (h *Head) setValueTime(slot uint32, s *Series, time int64) {
	s.valueAge = uint32(min(s.last.time-time, veryOld))
	if s.valueAge == veryOld {
		*h.valueTimes.Make(slot) = time
	}
}

// rememberValue keeps what the tokens do not of the series' last sample with a value.
func (h *Head) rememberValue(slot uint32, s *Series, sample *metric.Sample) {
	s.state |= hasValue
	switch {
	case !sample.Histogram.IsZero():
		if added := h.histograms.Make(slot).set(sample.Histogram); added > 0 {
			h.memory.Charge(int64(added))
		}
		s.state |= hasHistogram
	case s.state&hasHistogram != 0:
		h.histograms.Clear(slot)
		s.state &^= hasHistogram
	}
}

// Past returns what KeepPast was last given for a loaded series, or nil.
func (h *Head) Past(slot uint32, s *Series) *starts.Past {
	if s.private&hasPast == 0 {
		return nil
	}
	return *h.pasts.At(slot)
}

// pastBytes is about how much memory a starts.Past takes.
const pastBytes = 480

// KeepPast keeps a series' past in memory, or with nil lets it go.
func (h *Head) KeepPast(slot uint32, s *Series, past *starts.Past) {
	hadPast := s.private&hasPast != 0
	switch {
	case past != nil:
		*h.pasts.Make(slot) = past
		s.private |= hasPast
		if !hadPast {
			h.memory.Charge(pastBytes)
		}
	case hadPast:
		h.pasts.Clear(slot)
		s.private &^= hasPast
	}
}

// Load tells a series its newest sample and its last one with a value. Either may be nil.
func (h *Head) Load(slot uint32, newest, previous *metric.Sample) {
	s := h.At(slot)
	h.KeepPast(slot, s, nil)
	s.private = loaded
	defer h.lock(slot).Unlock()
	s.last, s.state = lastSample{}, inUse
	h.histograms.Clear(slot)
	if newest == nil {
		return
	}
	s.last.time = newest.Time
	s.state |= hasTime
	if newest.IsStale() {
		s.state |= endedStale
	}
	if previous != nil {
		s.last.start, s.last.claim, s.last.value, s.last.flags = previous.Start, previous.Claim, previous.Value, previous.Flags
		h.rememberValue(slot, s, previous)
		h.setValueTime(slot, s, previous.Time)
	}
}

// Forget has a series loaded again before its next sample, because what is stored of it has changed. It
// waits for the series' owner.
func (h *Head) Forget(slot uint32) {
	var tx Tx
	h.Begin(&tx, []uint32{slot})
	defer tx.End()
	h.At(slot).private &^= loaded
	h.exemplarHashes.Clear(slot)
}

// Status is what anyone can see of a series.
type Status struct {
	Source metric.Source
	// IsLive says that the series has samples, and that the newest is no stale marker.
	IsLive     bool
	NewestTime int64
	// Previous is the last sample with a value, if HasValue is set.
	Previous metric.Sample
	HasValue bool
}

// Status describes the series in a slot, which may be free or another's.
func (h *Head) Status(slot uint32) (status Status) {
	s := h.At(slot)
	defer h.lock(slot).Unlock()
	status.Source, status.NewestTime = s.source, s.last.time
	status.IsLive = s.state&(hasTime|endedStale) == hasTime
	status.HasValue = h.Previous(slot, s, &status.Previous) != nil
	return status
}
