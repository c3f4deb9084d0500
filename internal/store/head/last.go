package head

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// Loaded reports whether the series knows its newest and its previous sample.
func (s *Series) Loaded() bool { return s.state&loaded != 0 }

// IsNewest reports whether a time is after all of the series' samples.
func (s *Series) IsNewest(time int64) bool { return time > s.last.Time || s.state&hasTime == 0 }

// NewestTime is the time of the series' newest sample, if it has one.
func (s *Series) NewestTime() int64 { return s.last.Time }

// IsLive reports whether the slot holds a series whose newest sample is no stale marker.
func (s *Series) IsLive() bool { return s.state&(hasTime|endedStale) == hasTime }

// HasValue reports whether the series has ever had a sample with a value.
func (s *Series) HasValue() bool { return s.state&hasValue != 0 }

// Steady returns the series' previous sample if that is a float with no doubt, and a time is after all of its samples.
// Otherwise, or if the series is not loaded or has a Past in memory, it returns nil.
func (s *Series) Steady(time int64) *codec.Stream {
	if s.state&(loaded|hasValue|hasHistogram|hasPast) != loaded|hasValue || time <= s.last.Time || s.last.Doubted {
		return nil
	}
	return &s.last
}

// Previous puts the series' last sample with a value into dst and returns it, or returns nil.
func (h *Head) Previous(slot uint32, s *Series, dst *metric.Sample) *metric.Sample {
	if s.state&hasValue == 0 {
		return nil
	}
	*dst = metric.Sample{Start: s.last.Start, Time: s.valueTime, Value: s.last.Value, Claim: s.last.Claim, Flags: s.last.Flags}
	if s.state&hasHistogram != 0 {
		dst.Histogram = h.histograms[slot]
	}
	return dst
}

// EndedStale reports whether the series' newest sample is a stale marker.
func (s *Series) EndedStale() bool { return s.state&endedStale != 0 }

// Past returns what KeepPast was last given for a loaded series, or nil.
func (h *Head) Past(slot uint32) *starts.Past {
	if h.At(slot).state&hasPast == 0 {
		return nil
	}
	return h.pasts[slot/pageSize][slot%pageSize]
}

// KeepPast keeps a series' past in memory, or with nil lets it go.
func (h *Head) KeepPast(slot uint32, past *starts.Past) {
	s := h.At(slot)
	page := int(slot / pageSize)
	if past == nil {
		if s.state&hasPast != 0 {
			h.pasts[page][slot%pageSize] = nil
			s.state &^= hasPast
		}
		return
	}
	if page >= len(h.pasts) {
		h.pasts = append(h.pasts, make([]*[pageSize]*starts.Past, page+1-len(h.pasts))...)
	}
	if h.pasts[page] == nil {
		h.pasts[page] = new([pageSize]*starts.Past)
	}
	h.pasts[page][slot%pageSize] = past
	s.state |= hasPast
}

// Load tells a series its newest sample and its last one with a value. Either may be nil.
func (h *Head) Load(slot uint32, newest, previous *metric.Sample) {
	s := h.At(slot)
	h.KeepPast(slot, nil)
	s.last, s.state = codec.Stream{}, inUse|loaded
	delete(h.histograms, slot)
	if p := previous; p != nil {
		s.last = codec.Stream{Start: p.Start, Claim: p.Claim, Value: p.Value, Flags: p.Flags}
		h.remember(slot, s, p)
	}
	if newest != nil {
		s.last.Time = newest.Time
		if s.state |= hasTime; newest.IsStale() {
			s.state |= endedStale
		}
	}
}

// remember keeps what the stream does not of the series' last sample with a value.
func (h *Head) remember(slot uint32, s *Series, sample *metric.Sample) {
	s.valueTime = sample.Time
	s.state = s.state&^endedStale | hasValue
	switch {
	case !sample.Histogram.IsZero():
		h.histograms[slot] = sample.Histogram
		s.state |= hasHistogram
	case s.state&hasHistogram != 0:
		delete(h.histograms, slot)
		s.state &^= hasHistogram
	}
}

// Forget says that some of a series' past was deleted.
func (h *Head) Forget(slot uint32) {
	h.At(slot).state &^= loaded
	delete(h.exemplars, slot)
}
