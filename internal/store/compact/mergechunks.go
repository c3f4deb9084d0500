package compact

import (
	"math"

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
	forgetAt   int64
	parts      history.History
	run        metric.Run
	list       history.ChunkList
	conditions []block.Condition
}

func (m *seriesMerger) write(e *block.Encoder, s mergedSeries) {
	m.parts = m.parts[:0]
	for i := range s.parts {
		m.parts = append(m.parts, &s.parts[i])
	}
	m.list.Fill(m.parts, metric.AllTime())
	for rest := m.list.Chunks; len(rest) > 0; {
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
func countInFirstDay(chunks []history.PartChunk) int {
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
func (m *seriesMerger) writeDay(e *block.Encoder, chunks []history.PartChunk) {
	var fullness float64
	m.conditions = m.conditions[:0]
	for i := range chunks {
		condition := chunks[i].Part.Layer.Block.Condition(&chunks[i].Chunk)
		m.conditions = append(m.conditions, condition)
		fullness += condition.Fullness
	}
	joiningSavesNone := float64(len(chunks)) <= math.Ceil(fullness)

	// pending is the time of the chunks since the last copy.
	nothing := metric.NoTime()
	pending := nothing
	for i := range chunks {
		c, condition := &chunks[i], m.conditions[i]
		during := c.Period()
		isWanted := condition.Final && (joiningSavesNone || condition.Fullness >= fullEnough) && dayOf(c.MinTime).Contains(during)
		if !isWanted || !history.IsAlone(chunks, i, pending.MaxTime) {
			pending = pending.Union(during)
			continue
		}
		m.rewrite(e, pending)
		pending = nothing
		e.Copy(c.Part.Layer.Block.Block, &c.Chunk)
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
