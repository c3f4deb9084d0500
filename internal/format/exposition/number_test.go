package exposition

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

func checkNumber(t *testing.T, word string) {
	want, wantErr := strconv.ParseFloat(word, 64)
	got, err := parseFloat([]byte(word))
	if (err == nil) != (wantErr == nil) || err == nil && math.Float64bits(got) != math.Float64bits(want) {
		t.Fatalf("%q gave %v and %v, want %v and %v", word, got, err, want, wantErr)
	}
}

func TestNumbersAreThoseOfStrconv(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 100_000 {
		v := random.NormFloat64() * math.Pow10(random.IntN(50)-25)
		checkNumber(t, strconv.FormatFloat(v, 'g', -1, 64))
		checkNumber(t, strconv.FormatFloat(v, 'f', random.IntN(20), 64))
		digits := strconv.FormatUint(random.Uint64()>>random.IntN(20), 10)
		point := 1 + random.IntN(len(digits))
		checkNumber(t, digits[:point]+"."+digits[point:])
		// Exactly between two floats, and just above.
		whole := strconv.FormatUint(1<<52+random.Uint64N(1<<52), 10)
		checkNumber(t, whole+".5")
		checkNumber(t, whole+".501")
	}
}

func FuzzNumber(f *testing.F) {
	for _, word := range []string{"", "-", "-0", "1.", ".5", "1e+06", "1e+100", "1e5", "1.7268398130168908e+09", "0.12345678:", "9999999999999999999", "NaN"} {
		f.Add(word)
	}
	f.Fuzz(checkNumber)
}

func TestCreatedStart(t *testing.T) {
	for value, want := range map[float64]int64{
		1520872607.123: 1520872607123, 1.7268398130168908e+09: 1726839813017, 1e11: 1e14, 1726839813016.4: 1726839813016,
		0: 0, -5: 0, math.NaN(): 0, math.Inf(1): 0, 1e300: 0,
	} {
		if got := CreatedStart(value); got != want {
			t.Errorf("%v gave %d, want %d", value, got, want)
		}
	}
}
