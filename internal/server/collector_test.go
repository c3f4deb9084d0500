package server

import "testing"

func TestMemoryWithoutPointersEarnsLessGarbage(t *testing.T) {
	const mebibyte = 1 << 20
	for _, c := range []struct {
		gogc                   int
		live, scanned, garbage uint64
		want                   int
	}{
		{75, 0, 0, 0, 75}, {75, 80, 20, 500, 75}, {75, 4000, 3990, 0, 75}, {75, 700, 36, 500, 21}, {150, 700, 36, 500, 43},
		{75, 700, 36, 70, 10}, {75, 700, 36, 0, 7}, {75, 100_000, 0, 0, 2}, {-1, 700, 36, 0, -1}, {1, 700, 36, 0, 1},
	} {
		if got := scaledPercent(c.gogc, c.live*mebibyte, c.scanned*mebibyte, c.garbage*mebibyte); got != c.want {
			t.Errorf("%+v gave %d", c, got)
		}
	}
}
