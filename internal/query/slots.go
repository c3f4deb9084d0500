package query

import "context"

// ruleShare is how many shared slots there are for each that only rules may take.
const ruleShare = 4

// slots limits how many queries run at once. The zero value has no limit.
type slots struct{ shared, forRules chan struct{} }

func newSlots(shared int) slots {
	if shared <= 0 {
		return slots{}
	}
	return slots{shared: make(chan struct{}, shared), forRules: make(chan struct{}, 1+(shared-1)/ruleShare)}
}

// acquire waits for a slot, in order of arrival. The function is never nil.
func (s slots) acquire(ctx context.Context, isRule bool) (release func(), err error) {
	if s.shared == nil {
		return func() {}, nil
	}
	var own chan struct{}
	if isRule {
		own = s.forRules
	}
	// A rule leaves the shared slots to others while it can.
	select {
	case own <- struct{}{}:
		return func() { <-own }, nil
	default:
	}
	select {
	case own <- struct{}{}:
		return func() { <-own }, nil
	case s.shared <- struct{}{}:
		return func() { <-s.shared }, nil
	case <-ctx.Done():
		return func() {}, ctx.Err()
	}
}
