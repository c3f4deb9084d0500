package block

import (
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// OutlinePlan is how a chunk is added to an outline.
type OutlinePlan struct {
	summary codec.Summary
	// isCut is set if the edge of a window parts the chunk.
	isCut bool
}

// PlanOutline reports whether a request can do without the samples of a chunk, and if so fills in the plan.
func (b *Block) PlanOutline(plan *OutlinePlan, c *Chunk, request *outline.Request) bool {
	defer b.catchFault(panicOnFault())
	columns, s := b.bytes(c.columns), &plan.summary
	if !b.readSummary(s, c, columns) || !request.Accepts(&s.Summary) {
		return false
	}
	plan.isCut = request.Reach(s.First.Time) < s.Last.Time
	return !plan.isCut || codec.CanCut(columns, c.Times, s, request)
}

// ReadOutline adds a chunk to an outline as planned, unless it is damaged.
func (b *Block) ReadOutline(dst *outline.Outline, plan *OutlinePlan, c *Chunk, request *outline.Request) {
	s := &plan.summary
	if !plan.isCut {
		dst.Samples.Append(&s.First)
		dst.AppendStretch(&s.Last, &s.Summary)
		return
	}
	coder := codec.GetCoder()
	defer coder.Release()
	defer b.catchFault(panicOnFault())
	b.failIf(coder.ReadCut(dst, c.Times, b.timesColumn(c), b.bytes(c.columns), s, request), "a chunk")
}
