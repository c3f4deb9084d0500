package index

import (
	"math/rand/v2"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/stretchr/testify/require"
)

func TestUnionAndIntersectOfAnyShapes(t *testing.T) {
	luck := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		var union Union
		var given, copies []*roaring.Bitmap
		want, limit := roaring.New(), uint32(1)<<(4+luck.IntN(16))
		for range luck.IntN(12) {
			series, first := roaring.New(), luck.Uint32N(limit)
			switch luck.IntN(3) {
			case 0:
				union.Add(first)
				want.Add(first)
				continue
			case 1:
				series.AddRange(uint64(first), uint64(first+luck.Uint32N(limit)))
			default:
				for range luck.IntN(1 << luck.IntN(14)) {
					series.Add(luck.Uint32N(limit))
				}
			}
			union.AddAll(series)
			require.Equal(t, want.AndCardinality(series) > 0, Intersect(want, series))
			want.Or(series.Clone())
			given, copies = append(given, series), append(copies, series.Clone())
		}
		got := union.Bitmap()
		require.True(t, want.Equals(got))
		got.Flip(0, uint64(limit))
		for i := range given {
			require.True(t, copies[i].Equals(given[i]))
		}
	}
}

func TestIntersectEqualsTheLibrarysAnswer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	someSet := func() *roaring.Bitmap {
		set := roaring.New()
		for range random.IntN(4) {
			first, stride := random.Uint32N(300_000), 1+random.Uint32N(1<<random.IntN(12))
			for i := range random.Uint32N(1 << random.IntN(14)) {
				set.Add(first + i*stride)
			}
		}
		if random.IntN(2) == 0 {
			set.RunOptimize()
		}
		return set
	}
	for round := range 3000 {
		a, b := someSet(), someSet()
		if Intersect(a, b) != a.Intersects(b) {
			t.Fatalf("round %d: wrong for sets of %d and %d", round, a.GetCardinality(), b.GetCardinality())
		}
		b.AndNot(a)
		if Intersect(a, b) || Intersect(b, a) {
			t.Fatalf("round %d: sets that share nothing intersect", round)
		}
	}
}
