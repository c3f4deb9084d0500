package rwexport

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/follow/export/exporttest"
)

func TestCrashesAndOutagesLoseNothing(t *testing.T) {
	for seed := range uint64(6) {
		message, onset := v1, "zero_injection: true"
		if seed%2 == 1 {
			message, onset = v2, ""
		}
		t.Run(fmt.Sprint(seed, " ", message), func(t *testing.T) {
			t.Parallel()
			r := newReceiver(t)
			truth := exporttest.Run(t, seed, r, func(url string) []export.Destination {
				return configure(t, url, onset, "protobuf_message: "+message, "send_native_histograms: true",
					fmt.Sprintf("queue_config: {max_samples_per_send: %d, max_shards: 3, capacity: 100}", 20+10*seed))
			})

			type place struct {
				series string
				time   int64
			}
			first := map[place]received{}
			for _, s := range r.sent {
				if earlier, ok := first[place{s.series, s.time}]; ok {
					require.Equal(t, earlier.String(), s.String(), "a point changed when it was sent again")
				}
				first[place{s.series, s.time}] = s
			}

			stored := r.stored()
			for series, want := range truth.Samples {
				got := map[int64]float64{}
				for _, s := range stored[series] {
					got[s.time] = s.value
				}
				require.Subset(t, got, want, series)
			}
			for series, want := range truth.Events {
				// Over 1.0, the first sample is a baseline and only a fall shows a reset.
				var total float64
				var prev received
				for i, s := range stored[series] {
					switch s.start = first[place{series, s.time}].start; {
					case s.start != prev.start || s.value < prev.value:
						total += s.value
					case i > 0:
						total += s.value - prev.value
					}
					prev = s
				}
				require.Equal(t, want, total, series)
			}
		})
	}
}
