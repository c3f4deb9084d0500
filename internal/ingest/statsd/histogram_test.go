package statsd

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// exactIndex finds the bucket without rounding: v <= 2^(i/2^schema) just when v^(2^schema) <= 2^i.
func exactIndex(v float64, schema int) int32 {
	power := new(big.Float).SetPrec(53 << schema).SetFloat64(v)
	for range schema {
		power.Mul(power, power)
	}
	fraction := new(big.Float)
	exponent := power.MantExp(fraction)
	if fraction.Cmp(big.NewFloat(0.5)) == 0 {
		exponent--
	}
	return int32(exponent)
}

func TestBucketIndexIsExactAtEveryBoundary(t *testing.T) {
	for i := -1074 * perOctave; i <= 1024*perOctave; i++ {
		v := math.Ldexp(math.Exp2(float64(i&(perOctave-1))/perOctave), i>>finestSchema)
		for range 3 {
			v = math.Nextafter(v, 0)
		}
		for range 7 {
			for halvings := range finestSchema + 1 {
				if v == 0 || math.IsInf(v, 0) {
					continue
				}
				if got, want := coarsen(bucketIndex(v), int32(halvings)), exactIndex(v, finestSchema-halvings); got != want {
					t.Fatalf("%b is in bucket %d of schema %d, want %d", v, got, finestSchema-halvings, want)
				}
			}
			v = math.Nextafter(v, math.Inf(1))
		}
	}
}

func TestEachObservationIsInItsBucket(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		spread, weight float64
		schema         int32
	}{{0.5, 1, finestSchema}, {0.5, 2.5, finestSchema}, {3, 10, 1}, {200, 1, -4}} {
		var o observations
		values := []float64{0}
		for range 2000 {
			values = append(values, math.Exp(max(-700, min(700, random.NormFloat64()*c.spread)))*float64(1-2*random.IntN(2)))
		}
		for _, v := range values {
			o.add(v, c.weight)
		}
		h := o.histogram()
		require.NoError(t, h.Validate())
		require.Equal(t, c.weight == math.Trunc(c.weight), h.Int != nil)
		require.Equal(t, float64(len(values))*c.weight, h.Count())
		require.Equal(t, c.schema, h.AsFloat().Schema)
		for it := h.AsFloat().AllBucketIterator(); it.Next(); {
			b, inside := it.At(), 0.0
			for _, v := range values {
				if v > b.Lower && v < b.Upper || v == b.Lower && b.LowerInclusive || v == b.Upper && b.UpperInclusive {
					inside += c.weight
				}
			}
			require.Equal(t, inside, b.Count, "bucket %v", b)
		}
	}
}
