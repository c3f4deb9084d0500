package history

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/store/block"
)

// ReadOutline is Read with summaries in place of the samples that the request can do without. If there are
// none such it reads nothing, and returns false.
//
// A summary knows only its own chunk. So it is used only where no other layer and no deletion touches that.
func (h History) ReadOutline(dst *outline.Outline, request *outline.Request) bool {
	list := chunkLists.Get().(*ChunkList)
	defer list.release()
	during := request.During
	list.Fill(h, during)
	dst.Reset()

	inHead := h.headBounds()
	// unread is the time from which nothing has been read, and skipsChunk is set if a chunk lies there.
	unread, skipsChunk := during.MinTime, false
	end := metric.NoTime().MaxTime
	for i := range list.Chunks {
		c := &list.Chunks[i]
		meetsHead := inHead.Overlaps(c.Period()) && h.headOverlaps(c.Period())
		isAlone := !meetsHead && IsAlone(list.Chunks, i, end)
		end = max(end, c.MaxTime)
		var plan block.OutlinePlan
		if !isAlone || !c.Part.Layer.Block.PlanOutline(&plan, &c.Chunk, request) {
			skipsChunk = true
			continue
		}
		before := metric.During(unread, c.MinTime-1)
		if skipsChunk || inHead.Overlaps(before) {
			h.overlay(dst.Samples, before)
		}
		c.Part.Layer.Block.ReadOutline(dst, &plan, &c.Chunk, request)
		unread, skipsChunk = c.MaxTime+1, false
	}
	if unread == during.MinTime {
		return false
	}
	h.overlay(dst.Samples, metric.During(unread, during.MaxTime))
	dst.Clip(during)
	return true
}

// overlay adds the samples of a period to dst, which ends before it.
func (h History) overlay(dst *metric.Run, during metric.Period) {
	if !during.IsEmpty() {
		h.overlayKeys(dst, metric.FirstKey(during.MinTime), metric.LastKey(during.MaxTime))
	}
}

func (h History) headBounds() metric.Period {
	bounds := metric.NoTime()
	for _, p := range h {
		if _, inBlock := p.(*BlockPart); !inBlock {
			bounds = bounds.Union(p.Bounds())
		}
	}
	return bounds
}

func (h History) headOverlaps(during metric.Period) bool {
	return slices.ContainsFunc(h, func(p Part) bool {
		_, inBlock := p.(*BlockPart)
		return !inBlock && p.Bounds().Overlaps(during) && p.Overlaps(during)
	})
}
