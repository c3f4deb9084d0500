package metric

// Doubt records why a cumulative sample was not taken at face value. Few samples have one. It is stored
// with the sample, and never changed once it is shared.
type Doubt struct {
	// Reason is one of those that IsStored.
	Reason Reason
	// Reach is what the series could plausibly have counted, or 0 if that played no part.
	Reach float32

	// HasBase says that the sample adds its rise over a base, and not over the previous sample.
	HasBase bool
	// Since is the time of the earlier sample that it continues.
	Since int64
	// Base is the value to subtract. For a native histogram, BaseHistogram is.
	Base          float64
	BaseHistogram Histogram
}

// Base returns what the sample's rise is measured from, if that is not the previous sample.
// The result has only a time and a value.
func (s *Sample) Base() (base Sample, ok bool) {
	d := s.Doubt
	if d == nil || !d.HasBase {
		return Sample{}, false
	}
	return Sample{Time: d.Since, Value: d.Base, Histogram: d.BaseHistogram}, true
}

// DoubtReason is the reason of the sample's Doubt, or Ordinary if it has none.
func (s *Sample) DoubtReason() Reason {
	if s.Doubt == nil {
		return Ordinary
	}
	return s.Doubt.Reason
}
