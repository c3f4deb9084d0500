package store

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb"
	promindex "github.com/prometheus/prometheus/tsdb/index"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// StartTime is the time of the oldest sample, or the largest time if there is none.
func (s *Store) StartTime() (int64, error) { return s.storedPeriod().MinTime, nil }

// Stats counts the series in memory by their labels.
func (s *Store) Stats(byName string, limit int) (*tsdb.Stats, error) {
	s.mu.RLock()
	stored, names := s.headPeriod(), s.head.Index.Names()
	stats := &tsdb.Stats{NumSeries: uint64(s.head.Len()), MinTime: stored.MinTime, MaxTime: stored.MaxTime}
	s.mu.RUnlock()

	byValue, byPair, valueCounts, valueBytes := top{limit: limit}, top{limit: limit}, top{limit: limit}, top{limit: limit}
	pairs := 0
	for _, name := range names {
		var values, bytes uint64
		s.mu.RLock()
		s.head.Index.Values(name, func(value string, pair uint32) bool {
			series := s.head.Index.Count(pair)
			if name == byName {
				byValue.add(series, value)
			}
			byPair.add(series, name, "=", value)
			values, bytes = values+1, bytes+labels.SizeOfLabels(name, value, series)
			return true
		})
		s.mu.RUnlock()
		valueCounts.add(values, name)
		valueBytes.add(bytes, name)
		pairs += int(values)
	}
	stats.IndexPostingStats = &promindex.PostingsStats{
		CardinalityMetricsStats: byValue.sorted(), LabelValuePairsStats: byPair.sorted(),
		CardinalityLabelStats: valueCounts.sorted(), LabelValueStats: valueBytes.sorted(), NumLabelPairs: pairs,
	}
	return stats, nil
}

// top keeps the largest counts.
type top struct {
	limit int
	stats []promindex.Stat
	floor uint64
}

func (t *top) add(count uint64, nameParts ...string) {
	if count <= t.floor {
		return
	}
	stat := promindex.Stat{Count: count}
	for _, part := range nameParts {
		stat.Name += part
	}
	if t.stats = append(t.stats, stat); len(t.stats) > 2*t.limit+1 {
		t.floor = t.stats[len(t.sorted())].Count
		t.stats = t.stats[:t.limit]
	}
}

func (t *top) sorted() []promindex.Stat {
	slices.SortFunc(t.stats, func(a, b promindex.Stat) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Name, b.Name))
	})
	return t.stats[:min(t.limit, len(t.stats))]
}

// BlockMetas describes the blocks in Prometheus's terms, whose maximum times are not included.
func (s *Store) BlockMetas() ([]tsdb.BlockMeta, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	metas := make([]tsdb.BlockMeta, len(s.layers))
	for i, l := range s.layers {
		metas[i] = tsdb.BlockMeta{MinTime: l.MinTime, MaxTime: l.MaxTime + 1, Version: FormatVersion, Stats: tsdb.BlockStats{
			NumSeries: uint64(l.block.Series), NumSamples: uint64(l.block.Samples), NumChunks: uint64(l.block.Chunks), NumTombstones: uint64(len(l.Deleted)),
		}}
		binary.BigEndian.PutUint64(metas[i].ULID[8:], blockNumber(l.Name))
	}
	return metas, nil
}

// WALReplayStatus reports a finished replay, as an open store has no other.
func (s *Store) WALReplayStatus() (tsdb.WALReplayStatus, error) { return tsdb.WALReplayStatus{}, nil }

// recentMetadata is how far before the newest sample the metadata of blocks is still listed.
const recentMetadata = 2 * 60 * 60_000

// Metadata returns the distinct metadata of recent series, without origins, in no order.
func (s *Store) Metadata() []metric.Metadata {
	distinct := map[metric.Metadata]struct{}{}
	add := func(m metric.Metadata) {
		m.Origin = metric.Origin{}
		distinct[m] = struct{}{}
	}
	newest, layers := s.storedPeriod().MaxTime, s.heldLayers()
	defer releaseLayers(layers)
	for _, l := range layers {
		if l.MaxTime >= newest-recentMetadata {
			for _, m := range l.block.AllMetadata() {
				add(m)
			}
		}
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	for m := range s.head.AllMetadata() {
		add(*m)
	}
	return slices.Collect(maps.Keys(distinct))
}
