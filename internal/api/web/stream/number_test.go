package stream

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

func checkFloat(t *testing.T, v float64) {
	format := byte('f')
	if size := math.Abs(v); size != 0 && (size < 1e-6 || size >= 1e21) {
		format = 'e'
	}
	got, want := string(appendFloat(nil, v)), strconv.FormatFloat(v, format, -1, 64)
	if got != want {
		t.Fatalf("%b is written as %s, and by strconv as %s", v, got, want)
	}
}

func TestFloatsAreWrittenAsStrconvDoes(t *testing.T) {
	around := func(v float64) {
		for _, near := range []float64{v, -v, math.Nextafter(v, 0), math.Nextafter(v, math.Inf(1))} {
			checkFloat(t, near)
		}
	}
	for _, v := range oddFloats {
		around(v)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for exponent := -25; exponent < 75; exponent++ {
		around(math.Ldexp(1, exponent))
		around(math.Pow10(exponent))
		for range 1000 {
			around(math.Ldexp(1+random.Float64(), exponent))
			// Few bits give ties, and few digits give trailing zeros.
			width := 1 + random.IntN(52)
			around(math.Ldexp(float64(random.Int64N(1<<width)), exponent-width))
			around(float64(random.Int64N(1<<width)) / math.Pow10(random.IntN(20)))
		}
	}
}

func FuzzFloat(f *testing.F) {
	for _, v := range oddFloats {
		f.Add(math.Float64bits(v))
	}
	f.Fuzz(func(t *testing.T, raw uint64) { checkFloat(t, math.Float64frombits(raw)) })
}
