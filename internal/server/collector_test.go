package server

import "testing"

func TestMemoryWithoutPointersEarnsLessGarbage(t *testing.T) {
	const mebibyte = 1 << 20
	for _, c := range []struct {
		gogc          int
		live, scanned uint64
		want          int
	}{
		{75, 0, 0, 75}, {75, 40, 20, 75}, {75, 4000, 3990, 75}, {75, 700, 36, 10}, {150, 700, 36, 21}, {75, 100_000, 0, 4},
		{-1, 700, 36, -1}, {1, 700, 36, 1},
	} {
		if got := scaledPercent(c.gogc, c.live*mebibyte, c.scanned*mebibyte); got != c.want {
			t.Errorf("%+v gave %d", c, got)
		}
	}
}
