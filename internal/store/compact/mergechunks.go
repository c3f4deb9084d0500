package compact

import (
	"cmp"
	"math"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
)

// fullEnough is the fullness from which a chunk gains little by being joined to others.
const fullEnough = 0.75

// seriesMerger writes the series of a merge. It copies the chunks that would come out about as they are, and
// decodes the rest. It serves one goroutine.
type seriesMerger struct {
	forgetAt int64
	parts    history.History
	run      metric.Run
	found    []block.Chunk
	chunks   []mergedChunk
}

// mergedChunk is a chunk of one of a merge's inputs.
type mergedChunk struct {
	block.Chunk
	block.Condition
	part *history.BlockPart
}

func (m *seriesMerger) write(e *block.Encoder, s mergedSeries) {
	m.parts, m.chunks = m.parts[:0], m.chunks[:0]
	for i := range s.parts {
		p := &s.parts[i]
		m.parts = append(m.parts, p)
		m.found = p.Layer.Block.ListChunks(m.found[:0], p.Series, math.MinInt64, math.MaxInt64)
		for _, c := range m.found {
			m.chunks = append(m.chunks, mergedChunk{Chunk: c, Condition: p.Layer.Block.Condition(&c), part: p})
		}
	}
	slices.SortFunc(m.chunks, func(a, b mergedChunk) int { return cmp.Compare(a.MinTime, b.MinTime) })
	for rest := m.chunks; len(rest) > 0; {
		count := countInFirstDay(rest)
		m.writeDay(e, rest[:count])
		rest = rest[count:]
	}
	e.Exemplars(m.parts.Exemplars(metric.AllTime()))
	e.EndSeries(s.labels, s.metadata)
}

func dayOf(t int64) metric.Period {
	from := head.Floor(t, head.Day)
	return metric.During(from, from+head.Day-1)
}

// countInFirstDay returns how many chunks begin in the day of the first. Where a chunk runs into a later
// day, as one of an import can, those of that day count too.
func countInFirstDay(chunks []mergedChunk) int {
	end := dayOf(chunks[0].MinTime).MaxTime
	for i, c := range chunks {
		if c.MinTime > end {
			return i
		}
		end = max(end, dayOf(c.MaxTime).MaxTime)
	}
	return len(chunks)
}

// writeDay writes chunks that no others overlap. No chunk of the result crosses midnight.
func (m *seriesMerger) writeDay(e *block.Encoder, chunks []mergedChunk) {
	var fullness float64
	for _, c := range chunks {
		fullness += c.Fullness
	}
	joiningSavesNone := float64(len(chunks)) <= math.Ceil(fullness)

	// pending is the time of the chunks since the last copy.
	nothing := metric.NoTime()
	pending := nothing
	for i := range chunks {
		c := &chunks[i]
		during := metric.During(c.MinTime, c.MaxTime)
		// Sharing a millisecond counts as overlap.
		isAlone := pending.MaxTime < c.MinTime && (i+1 == len(chunks) || c.MaxTime < chunks[i+1].MinTime)
		isWanted := c.Final && (joiningSavesNone || c.Fullness >= fullEnough) && dayOf(c.MinTime).Contains(during)
		if !isAlone || !isWanted || c.part.HasDeletion(during) {
			pending = pending.Union(during)
			continue
		}
		m.rewrite(e, pending)
		pending = nothing
		e.Copy(c.part.Layer.Block.Block, &c.Chunk)
	}
	m.rewrite(e, pending)
}

// rewrite decodes the samples of a period day by day, drops what is no longer needed, and encodes the rest.
func (m *seriesMerger) rewrite(e *block.Encoder, during metric.Period) {
	for from := during.MinTime; from <= during.MaxTime; from = dayOf(from).MaxTime + 1 {
		m.parts.Read(&m.run, metric.During(from, min(dayOf(from).MaxTime, during.MaxTime)))
		dropHidden(&m.run, m.forgetAt)
		forgetFingerprints(&m.run, m.forgetAt)
		e.Samples(&m.run)
	}
}

// forgetFingerprints keeps those of deltas that share their millisecond, and of those that were cut,
// which could not be known again otherwise.
func forgetFingerprints(run *metric.Run, until int64) {
	for i, t := range run.Times {
		shared := i > 0 && run.Times[i-1] == t || i+1 < run.Len() && run.Times[i+1] == t
		if t < until && !shared && run.FingerprintAt(i) > 0 && !run.Flags[i].Has(metric.Repaired) {
			run.Claims[i] = 0
		}
	}
}
