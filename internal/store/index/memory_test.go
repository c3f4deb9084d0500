package index

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestSortGivesTheOrderOfLabels(t *testing.T) {
	luck := rand.New(rand.NewPCG(1, 2))
	var m Memory
	var all []labels.Labels
	var series []uint32
	for i := range uint32(3 * minParallelSort) {
		b := labels.NewBuilder(labels.FromStrings("z", strconv.Itoa(luck.Int())))
		for range luck.IntN(12) {
			b.Set(string(rune('a'+luck.IntN(8))), strconv.Itoa(luck.IntN(2)))
		}
		all, series = append(all, b.Labels()), append(series, i)
		m.Edit(func(e Editor) { e.Add(i, all[i]) })
	}
	m.Sort(series)
	require.True(t, slices.IsSortedFunc(series, func(a, b uint32) int { return labels.Compare(all[a], all[b]) }))
}

func TestValuesHoldsNoLockWhileItYields(t *testing.T) {
	const first = 1000
	var m Memory
	add := func(series uint32) {
		m.Edit(func(e Editor) { e.Add(series, labels.FromStrings("a", strconv.Itoa(int(series)))) })
	}
	for series := range uint32(first) {
		add(series)
	}
	seen, next := map[string]int{}, uint32(first)
	m.Values("a", func(value string, _ uint32) bool {
		seen[value]++
		if next < 3*first {
			add(next)
			next++
		}
		return true
	})
	for series := range first {
		require.Equal(t, 1, seen[strconv.Itoa(series)])
	}
}
