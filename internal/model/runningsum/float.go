package runningsum

// Float is the running sum of a counter, or of one series of a classic histogram.
type Float struct {
	// Pending is what has arrived and is not yet in Total. It is negative if more was taken back.
	Pending float64
	Total   float64
}

// Available is how much of the pending amount can be written. It is negative only if the sum may fall,
// which is for inputs that really do, such as the sum of negative observations.
func (f *Float) Available(mayFall bool) float64 {
	if mayFall {
		return f.Pending
	}
	return max(f.Pending, 0)
}

// Commit moves an amount from Pending to Total.
func (f *Float) Commit(amount float64) {
	f.Pending -= amount
	f.Total += amount
}
