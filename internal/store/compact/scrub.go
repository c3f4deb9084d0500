package compact

import (
	"context"
	"time"

	"github.com/onset-metrics/onset/internal/store/catalog"
)

// Scrub checks every block, so that damage is found while a backup still has the data.
func (m *Merger) Scrub(ctx context.Context) {
	for _, entry := range m.Catalog.Manifest().Blocks {
		for from := int64(0); m.scrubPiece(entry.Name, from); from += scrubBytes {
			if !Sleep(ctx, scrubPause) {
				return
			}
		}
	}
}

// scrubPiece reports false past the end of a block, or if it is gone. No block is held between pieces:
// a pass takes hours, and a removed block frees no space while it is mapped.
func (m *Merger) scrubPiece(name string, from int64) bool {
	layers := m.Catalog.HoldLayers()
	defer catalog.Release(layers)
	l := catalog.FindLayer(layers, name)
	if l == nil || from >= l.Block.Bytes {
		return false
	}
	if from == 0 {
		l.Block.Recheck()
	}
	l.Block.Check(from, scrubBytes)
	return true
}

// The scrub reads at most scrubBytes between pauses, which is 40 MiB a second.
const (
	scrubBytes = 4 << 20
	scrubPause = 100 * time.Millisecond
)

// Sleep waits for some time, and reports false if the context ends first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
