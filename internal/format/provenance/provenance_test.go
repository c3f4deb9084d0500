package provenance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const start = 1_800_000_000_000

func fieldOf(t *testing.T, p *metric.Provenance) []byte {
	fields := protobuf.Fields{Rest: Append(nil, p, start)}
	require.True(t, fields.Next())
	require.EqualValues(t, Field, fields.ID)
	return fields.Bytes
}

func TestRoundTrip(t *testing.T) {
	flags := metric.OTLP.Flags() | metric.Weighed
	resumed := &metric.Decision{Previous: start + 9, Since: start + 2, Reason: metric.WriterResumed}
	for _, p := range []metric.Provenance{
		{Flags: flags, Claim: start},
		{Flags: flags | metric.Unclaimed},
		{Flags: flags, Claim: start + 70, Decision: &metric.Decision{Previous: start - 1, Restarted: true}},
		{Flags: flags | metric.FromSDK, Claim: start - 86_400_000, Decision: resumed},
	} {
		require.Equal(t, p, Read(fieldOf(t, &p), start))
	}
	require.Empty(t, Append(nil, &metric.Provenance{}, start))
}

// Servers of different versions read each other's fields.
func TestTheBytesStayTheSame(t *testing.T) {
	p := metric.Provenance{
		Flags: metric.Scrape.Flags() | metric.Weighed, Claim: start - 2,
		Decision: &metric.Decision{Previous: 7, Since: 5, Reason: metric.ValueRecovered},
	}
	field := []byte{0x80, 0x90, 0x01, 3, 7, 0, 5, 8}
	require.Equal(t, field, fieldOf(t, &p))
	require.Equal(t, p, Read(append(field, 42), start), "a later version may add numbers")

	for name, bad := range map[string][]byte{
		"empty":           nil,
		"cut in a number": field[:2],
		"cut decision":    field[:6],
		"no source":       {0x80, 0x80, 0x01, 0},
		"unknown reason":  {0x80, 0x90, 0x01, 3, 7, 0, 5, 0x88, 0x02},
	} {
		require.Zero(t, Read(bad, start), name)
	}
}
