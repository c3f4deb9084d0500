package operator

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/onset-metrics/onset/internal/query/column"
)

// work is what a node has done. It is counted only when the query is analysed.
type work struct {
	evaluated, samples, samplesRead, bytes, nanoseconds atomic.Int64
}

// computeCounted is computeMerged, with its work counted.
func (n *node) computeCounted(w *worker, i int, dst *column.Column) {
	if !n.e.Analyze {
		n.computeMerged(w, i, dst)
		return
	}
	n.timed(w, func() { n.computeMerged(w, i, dst) })
	n.work.evaluated.Add(1)
	n.work.samples.Add(int64(dst.Samples()))
	n.work.bytes.Add(dst.Bytes())
}

// timed counts the time of a task for the node, without that of other timed tasks within it.
func (n *node) timed(w *worker, task func()) {
	if n == nil || !n.e.Analyze {
		task()
		return
	}
	began, outer := time.Now(), w.inputTime
	w.inputTime = 0
	task()
	took := time.Since(began)
	n.work.nanoseconds.Add(int64(took - w.inputTime))
	w.inputTime = outer + took
}

func (n *node) analysis(seen map[*node]bool) *Analysis {
	a := &Analysis{Operator: n.name, Expression: n.text(), Series: len(n.series), Repeated: seen[n]}
	if a.Repeated {
		return a
	}
	seen[n] = true
	a.Evaluated, a.Samples, a.SamplesRead = n.work.evaluated.Load(), n.work.samples.Load(), n.work.samplesRead.Load()
	a.Bytes, a.Seconds = n.work.bytes.Load(), time.Duration(n.work.nanoseconds.Load()).Seconds()
	for _, input := range n.inputs {
		a.Inputs = append(a.Inputs, input.analysis(seen))
	}
	return a
}

// text is the node's part of the query. It is cut short, or the tree would grow with the square of the query.
func (n *node) text() string {
	const longest = 400
	position := n.expr.PositionRange()
	if position.Start < 0 || position.Start > position.End || int(position.End) > len(n.e.Text) {
		return ""
	}
	text := n.e.Text[position.Start:position.End]
	if len(text) > longest {
		return strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return text
}
