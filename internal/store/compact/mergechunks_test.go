package compact

import (
	"math"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func layerOf(t testing.TB, fill func(*block.Writer) error) *catalog.Layer {
	fs := disktest.New()
	file, err := fs.Create("/block")
	require.NoError(t, err)
	w := block.NewWriter(file, block.Lineage{})
	require.NoError(t, fill(w))
	stats, err := w.Finish()
	require.NoError(t, err)
	data, err := disk.ReadFile(fs, "/block")
	require.NoError(t, err)
	return &catalog.Layer{BlockEntry: catalog.BlockEntry{Period: metric.During(stats.MinTime, stats.MaxTime)}, Block: &catalog.MappedBlock{Block: block.Open(data)}}
}

// A copied chunk keeps its length, where chunks that are encoded anew are joined and cut evenly.
func TestAMergeCopiesOnlyTheChunksThatItNeedNotChange(t *testing.T) {
	// stretch has a sample at each millisecond.
	type stretch struct {
		from, samples int64
		flags         metric.Flags
		claim         int64
	}
	for name, test := range map[string]struct {
		layers  []stretch
		deleted []metric.Period
		want    []int
	}{
		"large chunks":              {layers: []stretch{{from: 2000, samples: 1600}, {samples: 2000}, {from: 5000, samples: 10}}, want: []int{2000, 1600, 10}},
		"small ones around a large": {layers: []stretch{{samples: 5}, {from: 5, samples: 5}, {from: 10, samples: 1600}, {from: 2000, samples: 7}}, want: []int{10, 1600, 7}},
		"as few as there can be":    {layers: []stretch{{samples: 1400}, {from: 2000, samples: 1000}}, want: []int{1400, 1000}},
		"fewer if joined":           {layers: []stretch{{samples: 1000}, {from: 2000, samples: 1000}}, want: []int{2000}},
		"one shared millisecond":    {layers: []stretch{{samples: 2000}, {from: 1999, samples: 1601}}, want: []int{1800, 1800}},
		"within an earlier one":     {layers: []stretch{{samples: 2048}, {from: 1, samples: 1}, {from: 100, samples: 1900}}, want: []int{2048}},
		"a tombstone":               {layers: []stretch{{samples: 2000}, {from: 2000, samples: 1600}}, deleted: []metric.Period{metric.During(1990, 1999)}, want: []int{1990, 1600}},
		"across midnight":           {layers: []stretch{{from: head.Day - 500, samples: 2000}, {from: 3 * head.Day, samples: 1}}, want: []int{500, 1500, 1}},
		"hidden samples":            {layers: []stretch{{samples: 2000, flags: metric.Hidden}, {from: 2000, samples: 1600}}, want: []int{1, 1600}},
		"fingerprints": {
			layers: []stretch{{samples: 2000, flags: metric.Delta, claim: 7}, {from: 2000, samples: 1600, flags: metric.Delta, claim: 7}},
			want:   []int{1800, 1800},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var inputs []*catalog.Layer
			var parts history.History
			for number, s := range test.layers {
				l := layerOf(t, func(w *block.Writer) error {
					var run metric.Run
					for i := range s.samples {
						run.Append(&metric.Sample{Time: s.from + i, Value: float64(i) + float64(number)/10, Flags: s.flags, Claim: s.claim})
					}
					w.Samples(&run)
					return w.EndSeries(labels.FromStrings("__name__", "a"), nil)
				})
				for _, during := range test.deleted {
					l.Deletions = append(l.Deletions, catalog.Deletion{Period: during, Series: roaring.BitmapOf(0)})
				}
				inputs, parts = append(inputs, l), append(parts, &history.BlockPart{Layer: l})
			}
			merged := layerOf(t, func(w *block.Writer) error { return writeMerged(t.Context(), w, inputs, math.MaxInt64) }).Block

			var lengths []int
			for _, c := range merged.ListChunks(nil, 0, math.MinInt64, math.MaxInt64) {
				lengths = append(lengths, c.Samples)
			}
			require.Equal(t, test.want, lengths)
			var got, want metric.Run
			merged.Read(0, &got, math.MinInt64, math.MaxInt64)
			parts.Read(&want, metric.AllTime())
			forgetFingerprints(&want, math.MaxInt64)
			if test.layers[0].flags.Has(metric.Hidden) {
				want.Delete(0, 1999)
			}
			require.Empty(t, storetest.Difference(&got, &want))
			merged.CheckSummaries(0, &got)
			require.NoError(t, merged.Err())
		})
	}
}
