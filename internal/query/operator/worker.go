package operator

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// worker is the working memory of one goroutine of a query.
type worker struct {
	number    int
	account   *account
	evaluator *kernel.Evaluator
	// evaluatorBytes is what has been charged for the evaluator.
	evaluatorBytes int64
	// spare are those of the buffers that are not lent.
	buffers, spare []*buffer
	// inputTime is how long the operator at work has waited for its inputs, when the query is analysed.
	inputTime time.Duration
}

// buffer is a column whose memory is used for series after series.
type buffer struct {
	column.Column
	charged int64
}

var buffers = sync.Pool{New: func() any { return new(buffer) }}

// borrow lends an empty column until giveBack.
func (w *worker) borrow() *buffer {
	last := len(w.spare) - 1
	if last < 0 {
		b := buffers.Get().(*buffer)
		w.buffers = append(w.buffers, b)
		return b
	}
	b := w.spare[last]
	w.spare = w.spare[:last]
	return b
}

func (w *worker) giveBack(b *buffer) {
	w.chargeUpTo(&b.charged, b.Bytes())
	b.Reset()
	w.spare = append(w.spare, b)
}

// longColumn is the number of steps from which memory and time are looked at after each column, and not only after
// each task.
const longColumn = 1 << 12

// chargeBuffers charges for those that are lent too. A deep expression has one at each level.
func (w *worker) chargeBuffers() {
	for _, b := range w.buffers {
		w.chargeUpTo(&b.charged, 8*int64(len(b.Values)))
	}
}

// chargeUpTo charges for reused memory when it has grown.
func (w *worker) chargeUpTo(charged *int64, bytes int64) {
	if bytes > *charged {
		w.account.charge(bytes - *charged)
		*charged = bytes
	}
}

func (w *worker) release() {
	const mostKeptSteps = 1 << 14
	w.evaluator.Release()
	for _, b := range w.spare {
		if cap(b.Values) <= mostKeptSteps {
			b.charged = 0
			buffers.Put(b)
		}
	}
}

func (e *evaluation) worker(number int) *worker {
	if e.workers[number] == nil {
		e.workers[number] = &worker{number: number, account: &e.account, evaluator: kernel.NewEvaluator(e.ctx)}
	}
	return e.workers[number]
}

// parallel runs some tasks on all cores, and fails as the earliest of them that failed. It is for the goroutine
// that opens operators, and so for no task.
func (e *evaluation) parallel(tasks int, do func(w *worker, task int)) {
	var next atomic.Int64
	var mu sync.Mutex
	var failure error
	failed := tasks
	work := func(w *worker) {
		var task int
		err := e.guard(func() {
			for task = int(next.Add(1)) - 1; task < tasks; task = int(next.Add(1)) - 1 {
				check(e.ctx.Err())
				do(w, task)
			}
		})
		if err != nil {
			next.Store(int64(tasks))
			mu.Lock()
			defer mu.Unlock()
			if task < failed {
				failed, failure = task, err
			}
		}
	}
	var others sync.WaitGroup
	for number := 1; number < min(tasks, len(e.workers)); number++ {
		w := e.worker(number)
		others.Go(func() { e.opening.timed(w, func() { work(w) }) })
	}
	work(e.worker(0))
	others.Wait()
	check(failure)
}

// eachSeries is parallel for work that reads a column for each of n series.
func (e *evaluation) eachSeries(n int, do func(w *worker, i int)) {
	// Neighbours often share their times and their partners in a join, so a worker takes several.
	const tasksPerWorker, mostInTask = 16, 32
	size := min(max(n/(tasksPerWorker*len(e.workers)), 1), mostInTask)
	e.inBatches(n, size, func(w *worker, from, to int) {
		for i := from; i < to; i++ {
			do(w, i)
		}
	})
}

// labelBatch is how many series' labels are worth a task.
const labelBatch = 512

func (e *evaluation) inBatches(n, size int, do func(w *worker, from, to int)) {
	e.parallel((n+size-1)/size, func(w *worker, task int) { do(w, task*size, min((task+1)*size, n)) })
}
