package metric

import "math"

// FloatSum is a compensated sum of floats. The zero value is the sum of none.
type FloatSum struct{ rounded, lost float64 }

// Plus returns the sum with one more term.
func (s FloatSum) Plus(term float64) FloatSum {
	rounded := s.rounded + term
	kept := rounded - s.rounded
	return FloatSum{rounded, s.lost + ((s.rounded - (rounded - kept)) + (term - kept))}
}

// Join returns the sum of the terms of both.
func (s FloatSum) Join(other FloatSum) FloatSum {
	s = s.Plus(other.rounded)
	s.lost += other.lost
	return s
}

// Total is the value of the sum.
func (s FloatSum) Total() float64 {
	if math.IsInf(s.rounded, 0) {
		return s.rounded
	}
	return s.rounded + s.lost
}

// Mean is the value of the sum divided by count.
func (s FloatSum) Mean(count float64) float64 {
	if math.IsInf(s.rounded, 0) {
		return s.rounded
	}
	return s.rounded/count + s.lost/count
}
