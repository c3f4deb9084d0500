package index

import (
	"cmp"
	"math/bits"
	"runtime"
	"slices"
	"strings"
	"sync"
)

// Sort puts series in the order of their labels, as labels.Compare would. It holds no lock, and uses all cores.
func (m *Memory) Sort(series []uint32) {
	// Ranking takes memory for every pair of the index, which a few series do not repay.
	if len(series) <= fewSeries {
		slices.SortFunc(series, m.compare)
		return
	}
	ranks, highest := m.rankPairs(series)
	// Most comparisons are decided by the ranks of the first few labels, which are packed into a prefix.
	type item struct {
		prefix [2]uint32
		series uint32
	}
	width := max(bits.Len32(highest), 1)
	items := make([]item, len(series))
	for i, id := range series {
		pairs, prefix := m.pairsOf(id), uint64(0)
		for range 64 / width {
			prefix = prefix<<width | uint64(ranks[pairs.next()])
		}
		items[i] = item{[2]uint32{uint32(prefix >> 32), uint32(prefix)}, id}
	}
	sortInParallel(items, func(a, b item) int {
		if a.prefix != b.prefix {
			return cmp.Compare(uint64(a.prefix[0])<<32|uint64(a.prefix[1]), uint64(b.prefix[0])<<32|uint64(b.prefix[1]))
		}
		return compareByRank(m.pairsOf(a.series), m.pairsOf(b.series), ranks)
	})
	for i := range items {
		series[i] = items[i].series
	}
}

// rankPairs numbers the pairs of some series from 1, by name and value. The end of a list has rank 0.
func (m *Memory) rankPairs(series []uint32) (ranks []uint32, highest uint32) {
	m.mu.RLock()
	ranks = make([]uint32, m.lastPair+1)
	m.mu.RUnlock()
	var used []uint32
	for _, id := range series {
		pairs := m.pairsOf(id)
		for pair := pairs.next(); pair != 0; pair = pairs.next() {
			if ranks[pair] == 0 {
				ranks[pair] = 1
				used = append(used, pair)
			}
		}
	}
	sortInParallel(used, m.comparePairs)
	for i, pair := range used {
		ranks[pair] = uint32(i + 1)
	}
	return ranks, uint32(len(used))
}

func (m *Memory) comparePairs(a, b uint32) int {
	first, second := m.pairs.At(a), m.pairs.At(b)
	if first.field != second.field && first.field.name != second.field.name {
		return strings.Compare(first.field.name, second.field.name)
	}
	return strings.Compare(first.value, second.value)
}

// compare orders two series by their labels.
func (m *Memory) compare(a, b uint32) int {
	pairsOfA, pairsOfB := m.pairsOf(a), m.pairsOf(b)
	for {
		first, second := pairsOfA.next(), pairsOfB.next()
		if first == 0 || second == 0 {
			return cmp.Compare(first, second)
		}
		if first == second {
			continue
		}
		// A pair that was evicted and came back has two numbers.
		if order := m.comparePairs(first, second); order != 0 {
			return order
		}
	}
}

func compareByRank(a, b pairList, ranks []uint32) int {
	for {
		first, second := a.next(), b.next()
		if first != second || first == 0 {
			return cmp.Compare(ranks[first], ranks[second])
		}
	}
}

// minParallelSort is the size below which a second goroutine does not pay.
const minParallelSort = 1 << 13

func sortInParallel[T any](items []T, compare func(a, b T) int) {
	var sorting sync.WaitGroup
	var sort func(items []T, cores int)
	sort = func(items []T, cores int) {
		for ; cores > 1 && len(items) >= minParallelSort; cores /= 2 {
			middle := partition(items, compare)
			upper, share := items[middle:], cores-cores/2
			sorting.Go(func() { sort(upper, share) })
			items = items[:middle]
		}
		slices.SortFunc(items, compare)
	}
	sort(items, runtime.GOMAXPROCS(0))
	sorting.Wait()
}

// partition moves about the smaller half of the items to the front, and returns how many those are.
func partition[T any](items []T, compare func(a, b T) int) int {
	sample := make([]T, 251)
	for i := range sample {
		sample[i] = items[i*len(items)/len(sample)]
	}
	slices.SortFunc(sample, compare)
	pivot, smaller := sample[len(sample)/2], 0
	for i := range items {
		if compare(items[i], pivot) < 0 {
			items[smaller], items[i] = items[i], items[smaller]
			smaller++
		}
	}
	return smaller
}
