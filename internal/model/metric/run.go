package metric

import (
	"slices"
	"sort"
)

// Run holds samples of one series as columns of equal length, in order of time.
// The fields are those of Sample.
type Run struct {
	Starts []int64
	Times  []int64
	Values []float64
	Claims []int64
	Flags  []Flags
	// Histograms is empty when the run holds only floats.
	Histograms []Histogram
	// Doubts is empty when no sample has one.
	Doubts []*Doubt

	// Arena, if set, may hold the histograms that are read into the run. Its owner says how long those last.
	Arena *HistogramArena
}

// Len is the number of samples.
func (r *Run) Len() int { return len(r.Times) }

// Reset empties the run and keeps its memory.
func (r *Run) Reset() { r.Truncate(0) }

// Truncate keeps the first n samples.
func (r *Run) Truncate(n int) {
	r.Starts, r.Times, r.Values = r.Starts[:n], r.Times[:n], r.Values[:n]
	r.Claims, r.Flags = r.Claims[:n], r.Flags[:n]
	if len(r.Histograms) > n {
		clear(r.Histograms[n:])
		r.Histograms = r.Histograms[:n]
	}
	if len(r.Doubts) > n {
		clear(r.Doubts[n:])
		r.Doubts = r.Doubts[:n]
	}
}

// Grow adds n samples for the caller to fill in. Only their histograms and doubts are sure to be zero.
func (r *Run) Grow(n int) {
	r.Starts, r.Times, r.Values = extend(r.Starts, n), extend(r.Times, n), extend(r.Values, n)
	r.Claims, r.Flags = extend(r.Claims, n), extend(r.Flags, n)
	if len(r.Histograms) > 0 {
		r.Histograms = append(r.Histograms, make([]Histogram, n)...)
	}
	if len(r.Doubts) > 0 {
		r.Doubts = append(r.Doubts, make([]*Doubt, n)...)
	}
}

func extend[T any](column []T, n int) []T { return slices.Grow(column, n)[:len(column)+n] }

// At returns sample i.
func (r *Run) At(i int) Sample {
	return Sample{
		Start: r.Starts[i], Time: r.Times[i], Value: r.Values[i], Claim: r.Claims[i], Flags: r.Flags[i],
		Histogram: r.HistogramAt(i), Doubt: r.DoubtAt(i),
	}
}

// HistogramAt returns the histogram of sample i, which is zero for a float.
func (r *Run) HistogramAt(i int) Histogram {
	if len(r.Histograms) == 0 {
		return Histogram{}
	}
	return r.Histograms[i]
}

// DoubtAt returns the doubt of sample i, which is nearly always nil.
func (r *Run) DoubtAt(i int) *Doubt {
	if len(r.Doubts) == 0 {
		return nil
	}
	return r.Doubts[i]
}

// AllFlags returns the flags that any sample has.
func (r *Run) AllFlags() (all Flags) {
	flags := r.Flags
	if len(flags) > 0 && IsConstant(flags) {
		return flags[0]
	}
	for ; len(flags) >= 8; flags = flags[8:] {
		all |= flags[0] | flags[1] | flags[2] | flags[3] | flags[4] | flags[5] | flags[6] | flags[7]
	}
	for _, f := range flags {
		all |= f
	}
	return all
}

// FingerprintAt is Sample.Fingerprint of sample i.
func (r *Run) FingerprintAt(i int) int64 { return fingerprint(r.Flags[i], r.Claims[i]) }

// Set replaces sample i.
func (r *Run) Set(i int, s *Sample) {
	r.Starts[i], r.Times[i], r.Values[i], r.Claims[i], r.Flags[i] = s.Start, s.Time, s.Value, s.Claim, s.Flags
	if len(r.Histograms) > 0 || !s.Histogram.IsZero() {
		r.SetHistogram(i, s.Histogram)
	}
	if len(r.Doubts) > 0 || s.Doubt != nil {
		r.SetDoubt(i, s.Doubt)
	}
}

// SetDoubt replaces the doubt of sample i.
func (r *Run) SetDoubt(i int, d *Doubt) {
	if len(r.Doubts) == 0 {
		r.Doubts = append(r.Doubts, make([]*Doubt, r.Len())...)
	}
	r.Doubts[i] = d
}

// SetHistogram replaces the histogram of sample i.
func (r *Run) SetHistogram(i int, h Histogram) {
	if len(r.Histograms) == 0 {
		r.Histograms = append(r.Histograms, make([]Histogram, r.Len())...)
	}
	r.Histograms[i] = h
}

// Append adds a sample at the end.
func (r *Run) Append(s *Sample) {
	r.Starts, r.Times, r.Values = append(r.Starts, s.Start), append(r.Times, s.Time), append(r.Values, s.Value)
	r.Claims, r.Flags = append(r.Claims, s.Claim), append(r.Flags, s.Flags)
	switch {
	case len(r.Histograms) > 0:
		r.Histograms = append(r.Histograms, s.Histogram)
	case !s.Histogram.IsZero():
		r.SetHistogram(r.Len()-1, s.Histogram)
	}
	switch {
	case len(r.Doubts) > 0:
		r.Doubts = append(r.Doubts, s.Doubt)
	case s.Doubt != nil:
		r.SetDoubt(r.Len()-1, s.Doubt)
	}
}

// Slice returns samples from up to, but not including, to. It shares the run's memory.
func (r *Run) Slice(from, to int) Run {
	part := Run{
		Starts: r.Starts[from:to], Times: r.Times[from:to], Values: r.Values[from:to],
		Claims: r.Claims[from:to], Flags: r.Flags[from:to],
	}
	if len(r.Histograms) > 0 {
		part.Histograms = r.Histograms[from:to]
	}
	if len(r.Doubts) > 0 {
		part.Doubts = r.Doubts[from:to]
	}
	return part
}

// Delete removes samples from up to, but not including, to.
func (r *Run) Delete(from, to int) {
	if from >= to {
		return
	}
	r.Starts, r.Times = slices.Delete(r.Starts, from, to), slices.Delete(r.Times, from, to)
	r.Values, r.Claims = slices.Delete(r.Values, from, to), slices.Delete(r.Claims, from, to)
	r.Flags = slices.Delete(r.Flags, from, to)
	if len(r.Histograms) > 0 {
		r.Histograms = slices.Delete(r.Histograms, from, to)
	}
	if len(r.Doubts) > 0 {
		r.Doubts = slices.Delete(r.Doubts, from, to)
	}
}

// Between returns the bounds, as for Slice, of the samples from mint to maxt, both included.
// It looks only at samples from index first on.
func (r *Run) Between(first int, mint, maxt int64) (from, to int) {
	times := r.Times[first:]
	from, _ = slices.BinarySearch(times, mint)
	to = sort.Search(len(times), func(i int) bool { return times[i] > maxt })
	return first + from, first + max(from, to)
}

// Clip keeps, of the samples from index first on, those from mint to maxt, both included.
func (r *Run) Clip(first int, mint, maxt int64) {
	from, to := r.Between(first, mint, maxt)
	r.Truncate(to)
	r.Delete(first, from)
}
