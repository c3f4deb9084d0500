package reader

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/history"
)

// Metadata returns the latest that is known of the series, or nil. The caller must not change it.
// Of one querier's series, only one at a time may be asked.
func (s *Series) Metadata() *metric.Metadata {
	if m := s.headMetadata(); m != nil {
		return m
	}
	for _, p := range slices.Backward(s.parts) {
		if p, ok := p.(*history.BlockPart); ok {
			if m := s.querier.indexOf(p.Layer).Metadata(p.Series); m != nil {
				return m
			}
		}
	}
	return nil
}

func (s *Series) headMetadata() *metric.Metadata {
	h := s.querier.view.Head
	if ref := h.Find(head.NameOf(s.labels)); ref != 0 {
		return h.MetadataOf(head.SlotOf(ref))
	}
	return nil
}

func (q *querier) indexOf(l *catalog.Layer) *block.Index {
	if q.indexes == nil {
		q.indexes = map[*catalog.Layer]*block.Index{}
	}
	if q.indexes[l] == nil {
		q.indexes[l] = l.Block.Index()
	}
	return q.indexes[l]
}
