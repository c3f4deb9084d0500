package push

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func keyNumber(n int) Key { return KeyOf([]byte(strconv.Itoa(n))) }

func (c *refCache) slotCount() (n int) {
	for i := range c.shards {
		n += len(*c.shards[i].table.Load())
	}
	return n
}

func TestRefCacheAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	cache, model := newRefCache(nil), map[Key]Known{}
	for step := 1; step < 300_000; step++ {
		key := keyNumber(random.IntN(20_000))
		switch random.IntN(4) {
		case 0:
			cache.remove(key, 0)
			delete(model, key)
		case 1:
			model[key] = Known{Ref: metric.Ref(step), Tag: random.Uint32(), Group: random.Uint32()}
			cache.put(key, model[key], 0)
		default:
			if got := cache.get(key, 0); got != model[key] {
				t.Fatalf("step %d: got %v, want %v", step, got, model[key])
			}
		}
	}
}

func TestRefCacheKeepsWhatIsUsedAndFreesTheRest(t *testing.T) {
	const busy, churn = 5000, 2000
	cache := newRefCache(nil)
	for n := range busy {
		cache.put(keyNumber(n), Known{Ref: 1}, 0)
	}
	for minute := range uint32(100) {
		for n := range busy {
			if ref := cache.get(keyNumber(n), minute).Ref; ref == 0 {
				t.Fatalf("minute %d: a series in use was forgotten", minute)
			}
		}
		for n := range churn {
			cache.put(keyNumber(busy+int(minute)*churn+n), Known{Ref: 2}, minute)
		}
	}
	ref := cache.get(keyNumber(busy), 100).Ref
	require.Zero(t, ref)
	require.Less(t, cache.slotCount(), 2*(busy+2*idleMinutes*churn))
}

func TestRefCacheIsBoundedByTheMemoryLimit(t *testing.T) {
	const limit = 10 << shardBits
	cache := newRefCache(budget.New(limit*refBytes*100/refsPercent + 100))
	kept := 0
	for n := range 20 * limit {
		cache.put(keyNumber(n), Known{Ref: 1}, 0)
		if ref := cache.get(keyNumber(n), 0).Ref; ref != 0 {
			kept++
		}
	}
	require.Equal(t, limit, kept)
	cache.put(keyNumber(0), Known{Ref: 7}, 0)
	ref := cache.get(keyNumber(0), 0).Ref
	require.EqualValues(t, 7, ref, "a full cache still replaces an entry")
}

func TestThenTellsSequencesApart(t *testing.T) {
	seen := map[Key]bool{}
	var walk func(key Key, depth int)
	walk = func(key Key, depth int) {
		if seen[key] {
			t.Fatal("two sequences have one key")
		}
		seen[key] = true
		for n := 0; n < 4 && depth < 8; n++ {
			walk(key.Then(keyNumber(n)), depth+1)
		}
	}
	walk(Key{}, 0)
}
