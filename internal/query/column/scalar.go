package column

// Scalar holds a scalar's value at each step or, if that never changes, only once.
type Scalar []float64

// At returns the value at a step.
func (s Scalar) At(step int) float64 { return s[min(step, len(s)-1)] }
