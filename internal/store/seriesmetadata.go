package store

import (
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
)

// Metadata returns the latest that is known of the series, or nil. The caller must not change it.
// Of one querier's series, only one at a time may be asked.
func (s *series) Metadata() *metric.Metadata {
	if m := s.headMetadata(); m != nil {
		return m
	}
	for _, p := range slices.Backward(s.parts) {
		if p, ok := p.(*blockPart); ok {
			if m := s.view.indexOf(p.layer).Metadata(p.series); m != nil {
				return m
			}
		}
	}
	return nil
}

func (s *series) headMetadata() *metric.Metadata {
	store := s.view.store
	store.mu.RLock()
	defer store.mu.RUnlock()
	if slot, ok := store.head.Find(s.labels); ok {
		if entry := store.head.Metadata(store.head.At(slot)); entry != nil {
			return &entry.Metadata
		}
	}
	return nil
}

// indexOf keeps each reader, since a new one has to unpack all of the block's metadata again.
func (v *view) indexOf(l *layer) *block.Index {
	if v.indexes == nil {
		v.indexes = map[*layer]*block.Index{}
	}
	if v.indexes[l] == nil {
		v.indexes[l] = l.block.Index()
	}
	return v.indexes[l]
}
