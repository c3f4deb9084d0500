package metric

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func TestASeriesTableGivesBackWhatWasAdded(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	metadata := []*Metadata{nil, {Family: "a"}, {Family: "b"}}
	var table SeriesTable
	var added []labels.Labels
	for n := range 3*seriesPerPage + 1 {
		pairs := map[string]string{}
		for range r.IntN(6) {
			// The pairs a1="1" and a="11" have the same text.
			pairs[[]string{"a", "a1", "b", "c"}[r.IntN(4)]] = fmt.Sprint(r.IntN(300))
		}
		added = append(added, labels.FromMap(pairs))
		require.EqualValues(t, n, table.Add(added[n], metadata[n%3]).Number())
	}
	var builder labels.ScratchBuilder
	for n, want := range added {
		s := table.At(uint32(n))
		require.Equal(t, want.String(), s.Labels().String())
		require.Equal(t, want.String(), s.Borrow(&builder).String())
		require.Equal(t, want.Get("b"), s.Get("b"))
		require.Same(t, metadata[n%3], s.Metadata())
	}
}
