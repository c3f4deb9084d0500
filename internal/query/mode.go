package query

import (
	"context"
	"fmt"
	"slices"
)

// Increase chooses how increase, rate, irate and resets count. It is the value of the flag
// --query.increase, and of the API's parameter increase.
type Increase uint8

const (
	// Exact counts every event once, in one window.
	Exact Increase = iota
	// Prometheus answers as Prometheus does with start timestamps on.
	Prometheus
	// Classic answers as a default Prometheus does, from times and values alone.
	Classic
)

var increaseNames = []string{Exact: "exact", Prometheus: "prometheus", Classic: "classic"}

// String is the mode as the flag spells it.
func (i Increase) String() string { return increaseNames[i] }

// Set reads the flag's value.
func (i *Increase) Set(text string) error {
	mode := slices.Index(increaseNames, text)
	if mode < 0 {
		return fmt.Errorf("unknown way to count %.40q: use %q, %q or %q", text, Exact, Prometheus, Classic)
	}
	*i = Increase(mode)
	return nil
}

type increaseKey struct{}

// WithIncrease gives the queries that are prepared under a context another mode than their engine's.
func WithIncrease(ctx context.Context, mode Increase) context.Context {
	return context.WithValue(ctx, increaseKey{}, mode)
}

func increaseOf(ctx context.Context, orElse Increase) Increase {
	if mode, ok := ctx.Value(increaseKey{}).(Increase); ok {
		return mode
	}
	return orElse
}
