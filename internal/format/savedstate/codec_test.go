package savedstate

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// everything has a field of each encoding.
type everything struct {
	time       int64
	small      uint8
	on, off    bool
	marker     float64
	blob       []byte
	names      map[uint64]string
	absent     *int64
	series     labels.Labels
	histograms []metric.Histogram
}

func (e *everything) describe(c *Codec) {
	c.Int(&e.time)
	Number(c, &e.small)
	c.Flags(&e.off, &e.on)
	c.Float(&e.marker)
	c.Bytes(&e.blob)
	Map(c, &e.names, func(id *uint64, name *string) {
		c.Hash(id)
		c.Text(name)
	})
	Optional(c, &e.absent, c.Int)
	c.Labels(&e.series)
	List(c, &e.histograms, c.Histogram)
}

func example() *everything {
	spans := []histogram.Span{{Offset: -1, Length: 1}}
	return &everything{
		time: -2, small: 3, on: true, marker: 1, blob: []byte("b"), names: map[uint64]string{7: "n"}, series: labels.FromStrings("a", "b"),
		histograms: []metric.Histogram{
			{},
			{Int: &histogram.Histogram{CounterResetHint: histogram.GaugeType, Schema: 1, Count: 5, ZeroCount: 1, NegativeSpans: spans, NegativeBuckets: []int64{4}}},
			{Float: &histogram.FloatHistogram{
				Schema: histogram.CustomBucketsSchema, CustomValues: []float64{1}, Sum: 2, Count: -2, PositiveSpans: spans, PositiveBuckets: []float64{-2},
			}},
		},
	}
}

func TestTheLayoutIsAsDocumented(t *testing.T) {
	const zero, one, two, minusTwo = "\x00\x00\x00\x00\x00\x00\x00\x00", "\x00\x00\x00\x00\x00\x00\xf0\x3f", "\x00\x00\x00\x00\x00\x00\x00\x40", "\x00\x00\x00\x00\x00\x00\x00\xc0"
	const want = "\x03" + "\x06" + "\x02" + one + "\x01b" + "\x01\x07\x00\x00\x00\x00\x00\x00\x00\x01n" + "\x00" + "\x01\x01a\x01b" +
		"\x03" + "\x00" +
		"\x01\x06\x02" + zero + "\x00" + zero + "\x05\x01" + "\x00\x00" + "\x01\x01\x02\x01\x08" +
		"\x02\x00\x69" + zero + "\x01" + one + two + minusTwo + zero + "\x01\x01\x02\x01" + minusTwo + "\x00\x00"
	require.Equal(t, want, string(Marshal(example().describe)))
	var got everything
	require.NoError(t, Unmarshal([]byte(want), got.describe))
	require.Equal(t, example(), &got)
}

func TestDataOfAnyOtherLengthIsRefused(t *testing.T) {
	data := Marshal(example().describe)
	for n := range data {
		require.Error(t, Unmarshal(data[:n], new(everything).describe), n)
	}
	require.Error(t, Unmarshal(append(data, 0), new(everything).describe))
}

func TestHistogramsThatWouldBreakTheirUsersAreRefused(t *testing.T) {
	for _, h := range []histogram.FloatHistogram{{Schema: 99}, {ZeroThreshold: math.NaN()}, {PositiveSpans: []histogram.Span{{Length: 1}}}} {
		data := Marshal(func(c *Codec) { c.FloatHistogram(&h) })
		require.Error(t, Unmarshal(data, func(c *Codec) { c.FloatHistogram(new(histogram.FloatHistogram)) }))
	}
}

func TestAFalseLengthAllocatesNothing(t *testing.T) {
	// The count fits in the data, but the first element is malformed.
	list := append(binary.AppendUvarint(nil, 1<<20), bytes.Repeat([]byte{0x7f}, 1<<20)...)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	require.Error(t, Unmarshal(list, func(c *Codec) { List(c, new([]metric.Histogram), c.Histogram) }))
	require.Error(t, Unmarshal(binary.AppendUvarint(nil, 1<<40), func(c *Codec) { c.Text(new(string)) }))
	_, err := Decompress(binary.AppendUvarint([]byte{3}, pieceBytes))
	require.Error(t, err)
	runtime.ReadMemStats(&after)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(pieceBytes/4))
}

func TestCompression(t *testing.T) {
	noise := make([]byte, pieceBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	// Zeros compress best, so they show that maxExpansion is enough.
	for _, data := range [][]byte{nil, {1}, noise, make([]byte, 100), make([]byte, 3*pieceBytes+5000)} {
		got, err := Decompress(AppendCompressed(nil, data))
		require.NoError(t, err)
		require.True(t, bytes.Equal(data, got), len(data))
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(Marshal(example().describe))
	f.Fuzz(func(t *testing.T, data []byte) {
		var read everything
		if Unmarshal(data, read.describe) == nil {
			again := Marshal(read.describe)
			require.LessOrEqual(t, len(again), len(data))
			require.NoError(t, Unmarshal(again, new(everything).describe))
		}
	})
}

func FuzzDecompress(f *testing.F) {
	f.Add(AppendCompressed(nil, bytes.Repeat([]byte("state"), 100)))
	f.Fuzz(func(t *testing.T, compressed []byte) {
		data, _ := Decompress(compressed)
		require.LessOrEqual(t, len(data), maxExpansion*len(compressed))
	})
}
