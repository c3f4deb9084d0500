package thanos

import "github.com/onset-metrics/onset/internal/api/thanos/wire"

const fullBatchBytes = 1 << 20

// batcher sends encoded series in batches of the size that the client asked for, or smaller.
type batcher struct {
	size int64
	// send is given a batch, or one series if the client knows no batches.
	send func(series []byte, batch *wire.Batch) error

	held  [][]byte
	bytes int
}

func (b *batcher) add(series []byte) error {
	if b.size <= 1 {
		return b.send(series, nil)
	}
	b.held, b.bytes = append(b.held, series), b.bytes+len(series)
	if int64(len(b.held)) < b.size && b.bytes < fullBatchBytes {
		return nil
	}
	return b.flush()
}

func (b *batcher) flush() error {
	batch := &wire.Batch{Series: b.held}
	b.held, b.bytes = nil, 0
	if len(batch.Series) == 0 {
		return nil
	}
	return b.send(nil, batch)
}
