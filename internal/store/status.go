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
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/history"
)

// StartTime is the time of the oldest sample, or the largest time if there is none.
func (s *Store) StartTime() (int64, error) { return history.Stored(s.catalog, s.head).MinTime, nil }

// Stats counts the series in memory by their labels.
func (s *Store) Stats(byName string, limit int) (*tsdb.Stats, error) {
	stored, names := s.head.Period(), s.head.Index.Names()
	stats := &tsdb.Stats{NumSeries: uint64(s.head.Len()), MinTime: stored.MinTime, MaxTime: stored.MaxTime}

	byValue, byPair, valueCounts, valueBytes := top{limit: limit}, top{limit: limit}, top{limit: limit}, top{limit: limit}
	pairs := 0
	for _, name := range names {
		var values, bytes uint64
		s.head.Index.Values(name, func(value string, pair uint32) bool {
			series := s.head.Index.Count(pair)
			if name == byName {
				byValue.add(series, value)
			}
			byPair.add(series, name, "=", value)
			values, bytes = values+1, bytes+labels.SizeOfLabels(name, value, series)
			return true
		})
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
	t.stats = append(t.stats, stat)
	if len(t.stats) > 2*t.limit+1 {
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
	layers := s.catalog.HoldLayers()
	defer catalog.Release(layers)
	metas := make([]tsdb.BlockMeta, len(layers))
	for i, l := range layers {
		metas[i] = tsdb.BlockMeta{MinTime: l.MinTime, MaxTime: l.MaxTime + 1, Version: catalog.FormatVersion, Stats: tsdb.BlockStats{
			NumSeries: uint64(l.Block.Series), NumSamples: uint64(l.Block.Samples), NumChunks: uint64(l.Block.Chunks), NumTombstones: uint64(len(l.Deleted)),
		}}
		binary.BigEndian.PutUint64(metas[i].ULID[8:], catalog.BlockNumber(l.Name))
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
	newest, layers := history.Stored(s.catalog, s.head).MaxTime, s.catalog.HoldLayers()
	defer catalog.Release(layers)
	for _, l := range layers {
		if l.MaxTime >= newest-recentMetadata {
			for _, m := range l.Block.AllMetadata() {
				add(m)
			}
		}
	}
	s.head.AllMetadata(func(m *metric.Metadata) { add(*m) })
	return slices.Collect(maps.Keys(distinct))
}

// Writers describes the targets and senders that have live series in memory or recent problems, in no order.
func (s *Store) Writers() []*metric.WriterStatus { return s.admitter.Writers() }
