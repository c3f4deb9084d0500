package store

import (
	"math"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func layerOf(t testing.TB, fill func(*block.Writer) error) *layer {
	fs := disktest.New()
	file, err := fs.Create("/block")
	require.NoError(t, err)
	w := block.NewWriter(file, block.Lineage{})
	require.NoError(t, fill(w))
	stats, err := w.Finish()
	require.NoError(t, err)
	data, err := disk.ReadFile(fs, "/block")
	require.NoError(t, err)
	return &layer{blockEntry: blockEntry{period: period{stats.MinTime, stats.MaxTime}}, block: &mappedBlock{Block: block.Open(data)}}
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
		deleted []period
		want    []int
	}{
		"large chunks":              {layers: []stretch{{from: 2000, samples: 1600}, {samples: 2000}, {from: 5000, samples: 10}}, want: []int{2000, 1600, 10}},
		"small ones around a large": {layers: []stretch{{samples: 5}, {from: 5, samples: 5}, {from: 10, samples: 1600}, {from: 2000, samples: 7}}, want: []int{10, 1600, 7}},
		"as few as there can be":    {layers: []stretch{{samples: 1400}, {from: 2000, samples: 1000}}, want: []int{1400, 1000}},
		"fewer if joined":           {layers: []stretch{{samples: 1000}, {from: 2000, samples: 1000}}, want: []int{2000}},
		"one shared millisecond":    {layers: []stretch{{samples: 2000}, {from: 1999, samples: 1601}}, want: []int{1800, 1800}},
		"within an earlier one":     {layers: []stretch{{samples: 2048}, {from: 1, samples: 1}, {from: 100, samples: 1900}}, want: []int{2048}},
		"a tombstone":               {layers: []stretch{{samples: 2000}, {from: 2000, samples: 1600}}, deleted: []period{{1990, 1999}}, want: []int{1990, 1600}},
		"across midnight":           {layers: []stretch{{from: day - 500, samples: 2000}, {from: 3 * day, samples: 1}}, want: []int{500, 1500, 1}},
		"hidden samples":            {layers: []stretch{{samples: 2000, flags: metric.Hidden}, {from: 2000, samples: 1600}}, want: []int{1, 1600}},
		"fingerprints": {
			layers: []stretch{{samples: 2000, flags: metric.Delta, claim: 7}, {from: 2000, samples: 1600, flags: metric.Delta, claim: 7}},
			want:   []int{1800, 1800},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var inputs []*layer
			var parts history
			for number, s := range test.layers {
				l := layerOf(t, func(w *block.Writer) error {
					var run metric.Run
					for i := range s.samples {
						run.Append(&metric.Sample{Time: s.from + i, Value: float64(i) + float64(number)/10, Flags: s.flags, Claim: s.claim})
					}
					w.Samples(&run)
					return w.EndSeries(named("a"), nil)
				})
				for _, during := range test.deleted {
					l.deleted = append(l.deleted, deletion{period: during, series: roaring.BitmapOf(0)})
				}
				inputs, parts = append(inputs, l), append(parts, &blockPart{layer: l})
			}
			merged := layerOf(t, func(w *block.Writer) error { return writeMerged(t.Context(), w, inputs, math.MaxInt64) }).block

			var lengths []int
			for _, c := range merged.ListChunks(nil, 0, math.MinInt64, math.MaxInt64) {
				lengths = append(lengths, c.Samples)
			}
			require.Equal(t, test.want, lengths)
			var got, want metric.Run
			merged.Read(0, &got, math.MinInt64, math.MaxInt64)
			parts.read(&want, allTime)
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
