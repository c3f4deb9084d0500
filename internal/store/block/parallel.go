package block

import (
	"context"
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
)

const (
	// A batch of series should come to about batchBytes, which is a few milliseconds of work.
	batchBytes     = 128 << 10
	maxBatchSeries = 256
	// maxPendingBytes is what a worker may hold, beyond one series, before it waits for its turn to write.
	maxPendingBytes = 4 * batchBytes
)

// WriteAll writes a series for each item, using all cores. The items must come in order of labels. The file
// does not depend on the number of cores.
//
// newWorker is called once for each goroutine, so that its function can have working memory of its own.
// That function gives the encoder the data of an item's series, and ends the series.
func WriteAll[T any](ctx context.Context, w *Writer, items iter.Seq[T], newWorker func() func(*Encoder, T)) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	p := &pipeline[T]{writer: w, batches: make(chan batch[T]), fail: cancel}
	p.batchSeries.Store(1)
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		encode := newWorker()
		workers.Go(func() { p.work(ctx, encode) })
	}
	p.deal(ctx, items)
	workers.Wait()
	return context.Cause(ctx)
}

// pipeline deals batches of series to workers, which encode them at the same time and write them in turn.
type pipeline[T any] struct {
	// writer belongs to the worker whose batch has the turn.
	writer  *Writer
	batches chan batch[T]
	// batchSeries is how many series come to batchBytes, going by the latest batch.
	batchSeries atomic.Int64
	fail        context.CancelCauseFunc
}

type batch[T any] struct {
	items []T
	// turn is closed once all earlier batches are written, and done once this one is.
	turn, done chan struct{}
}

func (p *pipeline[T]) deal(ctx context.Context, items iter.Seq[T]) {
	defer close(p.batches)
	next := batch[T]{turn: make(chan struct{}), done: make(chan struct{})}
	close(next.turn)
	for item := range items {
		if ctx.Err() != nil {
			return
		}
		next.items = append(next.items, item)
		if size := p.batchSeries.Load(); int64(len(next.items)) >= size {
			p.batches <- next
			next = batch[T]{items: make([]T, 0, size), turn: next.done, done: make(chan struct{})}
		}
	}
	p.batches <- next
}

func (p *pipeline[T]) work(ctx context.Context, encode func(*Encoder, T)) {
	e := new(Encoder)
	for b := range p.batches {
		bytes := 0
		for _, item := range b.items {
			if ctx.Err() != nil {
				break
			}
			encode(e, item)
			if e.size() > maxPendingBytes {
				bytes += e.size()
				p.write(ctx, b, e)
			}
		}
		bytes += e.size()
		p.batchSeries.Store(int64(min(len(b.items)*batchBytes/(bytes+1)+1, maxBatchSeries)))
		p.write(ctx, b, e)
		close(b.done)
		// Scrapes and queries should not have to wait for the scheduler to preempt a worker.
		runtime.Gosched()
	}
}

// write waits for a batch's turn, and writes what the encoder has of it.
func (p *pipeline[T]) write(ctx context.Context, b batch[T], e *Encoder) {
	<-b.turn
	if ctx.Err() != nil {
		return
	}
	if err := p.writer.drain(e); err != nil {
		p.fail(err)
	}
}
