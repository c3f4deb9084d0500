package operator

import (
	"sync/atomic"

	"github.com/prometheus/prometheus/promql"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// account holds what a query has used, and fails it at its limits. It is safe for concurrent use.
type account struct {
	request *Request

	// charged is all memory that the query has, and resultBytes the part that outlives the evaluation.
	charged, resultBytes atomic.Int64
	// held is the samples in results, of the query and of its operators.
	held, peak atomic.Int64
	// cached is the memory of columns that are kept only to save computing them again.
	cached atomic.Int64

	selected, samplesRead atomic.Int64
}

const limitStage = "query execution"

func (a *account) charge(bytes int64) {
	if a.request.Memory == nil || bytes <= 0 {
		return
	}
	check(a.request.Memory.Charge(bytes))
	a.charged.Add(bytes)
}

func (a *account) free(bytes int64) {
	if a.request.Memory == nil || bytes <= 0 {
		return
	}
	a.request.Memory.Free(bytes)
	a.charged.Add(-bytes)
}

func (a *account) keepOnlyResult() { a.free(a.charged.Load() - a.resultBytes.Load()) }

// hold counts samples that stay in memory.
func (a *account) hold(samples int) { a.notePeak(a.held.Add(int64(samples))) }

// pass counts samples that are in memory only while one series is evaluated.
func (a *account) pass(samples int) { a.notePeak(a.held.Load() + int64(samples)) }

func (a *account) notePeak(samples int64) {
	if samples > int64(a.request.MaxSamples) {
		fail(kernel.ErrTooManySamples)
	}
	for peak := a.peak.Load(); samples > peak && !a.peak.CompareAndSwap(peak, samples); {
		peak = a.peak.Load()
	}
}

func (a *account) countSeries(n int) {
	total := a.selected.Add(int64(n))
	if limit := a.request.MaxSeries; limit > 0 && total > limit {
		fail(promql.ErrTooManySeries(limitStage))
	}
}

func (a *account) countRead(samples int64) {
	if limit := a.request.MaxSamplesRead; limit > 0 && a.samplesRead.Add(samples) > limit {
		fail(promql.ErrTooManySamplesRead(limitStage))
	}
}

// clone returns a copy of a column that takes no more memory than it needs, and charges for it.
func (a *account) clone(c *column.Column) (clone column.Column, bytes int64) {
	trimmed := c.Trimmed()
	bytes = trimmed.Bytes()
	a.charge(bytes)
	clone.CopyFrom(&trimmed)
	return clone, bytes
}
