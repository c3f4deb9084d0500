package block

import (
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/index"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func readAll(b *Block, series uint32) *metric.Run {
	run := new(metric.Run)
	b.Read(series, run, math.MinInt64, math.MaxInt64)
	return run
}

func TestBlocksOfFormat1ReadWholeAndCanBeWrittenAnew(t *testing.T) {
	paths, err := filepath.Glob("../../../e2e/testdata/format1/data/blocks/*.block")
	require.NoError(t, err)
	var histograms, metadata int
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		old := Open(data)
		old.Check(0, old.Bytes)
		x := old.Index()
		anew := Open(written(t, func(w *Writer) {
			for series := range uint32(old.Series) {
				w.Samples(readAll(old, series))
				w.Exemplars(old.Exemplars(series, math.MinInt64, math.MaxInt64))
				require.NoError(t, w.EndSeries(index.Labels(x, series, new(index.Builder)), x.Metadata(series)))
			}
		}))
		require.NoError(t, old.Err())
		require.Equal(t, old.Samples, anew.Samples)
		require.Equal(t, old.AllMetadata(), anew.AllMetadata())
		metadata += len(old.AllMetadata())
		for series := range uint32(old.Series) {
			want := readAll(old, series)
			require.Empty(t, storetest.Difference(readAll(anew, series), want))
			for _, c := range old.ListChunks(nil, series, math.MinInt64, math.MaxInt64) {
				require.False(t, old.Condition(&c).Final)
			}
			histograms += len(want.Histograms)
		}
	}
	require.Positive(t, histograms)
	require.Positive(t, metadata)
}
