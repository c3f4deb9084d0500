package main

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestBoundsOfADump(t *testing.T) {
	for text, want := range map[string]int64{
		"1798130400": 1798130400000, "1798130400123": 1798130400123, "2026-12-24 16:40:00": 1798130400000,
		"1000": 1000, "-5": -5, "1.5": 1500, "9223372036854775807": math.MaxInt64, "-9223372036854775808": math.MinInt64,
	} {
		var bound boundFlag
		require.NoError(t, bound.Set(text))
		require.EqualValues(t, want, bound, text)
	}
	require.ErrorContains(t, new(boundFlag).Set(""), "empty")
}
