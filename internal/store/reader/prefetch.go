package reader

import (
	"runtime"

	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
)

// PrefetchedAtOnce is the most series that Prefetch looks at.
const PrefetchedAtOnce = 16

// Prefetch brings into the processor's cache what Read will need of some series. It changes no answer.
//
// Reading a series follows a dozen pointers, and waits for memory at each. That is over half of its time when
// series are not read in the order of the selection. Here the series take each step together, so the waits overlap.
func Prefetch(stored []storage.Series, mint, maxt int64) {
	var (
		histories [PrefetchedAtOnce]history.History
		inBlocks  [4 * PrefetchedAtOnce]block.Place
		inHead    [2 * PrefetchedAtOnce]*head.Stream
		touched   int64
	)
	stored = stored[:min(len(stored), len(histories))]
	for i, series := range stored {
		if s, ok := series.(*Series); ok {
			histories[i] = s.parts
		}
	}
	for _, parts := range histories[:len(stored)] {
		if len(parts) > 0 && parts[0] != nil {
			touched++
		}
	}
	places, streams, during := inBlocks[:0], inHead[:0], metric.During(mint, maxt)
	for _, parts := range histories[:len(stored)] {
		for _, part := range parts {
			switch p := part.(type) {
			case *history.BlockPart:
				if len(places) < len(inBlocks) && p.Layer.Overlaps(during) {
					places = append(places, block.Place{Block: p.Layer.Block.Block, Series: p.Series})
				}
			case *history.HeadPart:
				if len(streams) < len(inHead) && p.Generation.Overlaps(during) {
					streams = append(streams, &p.Stream)
				}
			}
		}
	}
	block.Prefetch(places)
	head.Prefetch(streams)
	runtime.KeepAlive(touched)
}
