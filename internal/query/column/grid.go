package column

// Grid is the times at which an expression is evaluated, in milliseconds.
type Grid struct {
	Start, Interval int64
	Steps           int
}

// Between returns the grid of the times from start that are not after end. It may have no steps.
func Between(start, end, interval int64) Grid {
	if end < start {
		return Grid{Start: start, Interval: interval}
	}
	return Grid{Start: start, Interval: interval, Steps: int((end-start)/interval) + 1}
}

// At is the time of a step.
func (g Grid) At(step int) int64 { return g.Start + int64(step)*g.Interval }

// Last is the time of the last step.
func (g Grid) Last() int64 { return g.At(g.Steps - 1) }

// StepsBefore is the number of steps before time t.
func (g Grid) StepsBefore(t int64) int {
	switch {
	case t <= g.Start:
		return 0
	case t > g.Last():
		return g.Steps
	default:
		return int((t-g.Start-1)/g.Interval) + 1
	}
}
