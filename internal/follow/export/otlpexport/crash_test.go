package otlpexport

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/exporttest"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// counted adds up the increments that the bridge's store holds, by series.
func (b *bridge) counted() map[string]float64 {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	totals := map[string]float64{}
	for {
		record, err := b.followers[0].Next(ended)
		if err != nil {
			return totals
		}
		for i := range record.Entries {
			e := &record.Entries[i]
			starts.Changes(e, func(inc starts.Increment, withdrawn bool) {
				if inc.Histogram != nil {
					inc.Value = inc.Histogram.Count
				}
				if withdrawn {
					inc.Value = -inc.Value
				}
				totals[e.Series.Labels().String()] += inc.Value
			})
		}
	}
}

func TestAnotherOnsetCountsTheSameAcrossCrashes(t *testing.T) {
	for seed, settings := range []string{"", "strict_deltas: true", "temporality: delta", "temporality: delta"} {
		t.Run(settings, func(t *testing.T) {
			t.Parallel()
			other := newBridge(t, "", "otlp: {translation_strategy: NoTranslation}")
			truth := exporttest.Run(t, uint64(seed), other.receiver, func(url string) []export.Destination {
				return Destinations(loadConfig(t, fmt.Sprintf("onset: {otlp_export: [{name: a, endpoint: '%s', %s}]}", url, settings)), "test")
			})
			counted := other.counted()
			require.NotEmpty(t, truth.Events)
			for series, events := range truth.Events {
				require.Equal(t, events, counted[strings.Replace(series, `le="1.0"`, `le="1"`, 1)], series)
			}
		})
	}
}
