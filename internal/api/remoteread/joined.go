package remoteread

import (
	"fmt"
	"math"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/query/kernel"
)

// localSeries is a series of Onset's store.
type localSeries interface {
	storage.Series
	kernel.Columnar
}

// joinedSeries is a local series with remote samples where it has none itself. Two servers that
// scrape one target do so at different moments, and their samples mixed would count twice.
type joinedSeries struct {
	localSeries
	// remote is nil if there are no remote samples in the selected time.
	remote    storage.Series
	selection *selection
}

// hides reports whether a local sample stands for the series at a later time. A delta does for ever,
// because another server can only have a copy of it, or a running total that would not fit.
func (s *joinedSeries) hides(local *metric.Sample, t int64) bool {
	return local.Flags.Has(metric.Delta) || earlier(t, s.selection.querier.lookback) <= local.Time
}

// Read implements kernel.Columnar.
func (s *joinedSeries) Read(dst *metric.Run, mint, maxt int64) error {
	if s.remote == nil {
		return s.localSeries.Read(dst, mint, maxt)
	}
	var local metric.Run
	if err := s.localSeries.Read(&local, mint, later(maxt, s.selection.querier.lookback)); err != nil {
		return err
	}
	previous, hasPrevious, err := s.localSeries.Before(mint)
	if err != nil {
		return err
	}
	remote := s.readRemote(s.remote, mint, maxt)

	dst.Reset()
	for i, j := 0, 0; i < local.Len() || j < remote.Len(); {
		if j == remote.Len() || i < local.Len() && local.Times[i] <= remote.Times[j] {
			sample := local.At(i)
			dst.Append(&sample)
			if !sample.IsStale() {
				previous, hasPrevious = sample, true
			}
			i++
			continue
		}
		sample := remote.At(j)
		j++
		if hasPrevious && s.hides(&previous, sample.Time) || dst.Len() > 0 && dst.Times[dst.Len()-1] >= sample.Time {
			continue
		}
		if i < local.Len() {
			shareStart(&sample, local.At(i))
		}
		dst.Append(&sample)
	}
	dst.Clip(0, mint, maxt)
	return nil
}

// ReadOutline implements kernel.Chunked. Summaries cannot tell where remote samples fill a gap.
func (s *joinedSeries) ReadOutline(dst *outline.Outline, request *outline.Request) bool {
	local, ok := s.localSeries.(kernel.Chunked)
	return ok && s.remote == nil && local.ReadOutline(dst, request)
}

// AppendChunkPeriods implements kernel.Chunked. With remote samples it lists none, as each read decodes those anew.
func (s *joinedSeries) AppendChunkPeriods(dst []metric.Period, during metric.Period) []metric.Period {
	if local, ok := s.localSeries.(kernel.Chunked); ok && s.remote == nil {
		return local.AppendChunkPeriods(dst, during)
	}
	return dst
}

// shareStart gives a remote sample the start of the next local one, if it lies within that life.
// Otherwise a counter that the remote server saw first would lose its first increment.
func shareStart(remote *metric.Sample, next metric.Sample) {
	if remote.Start == 0 && starts.PointOf(&next).HasStart() && next.Start < remote.Time && !next.Flags.Has(metric.Delta|metric.Repaired) {
		remote.Start = next.Start
	}
}

// Before implements kernel.Columnar. It looks at remote samples as far back as they can change a count.
func (s *joinedSeries) Before(t int64) (metric.Sample, bool, error) {
	local, found, err := s.localSeries.Before(t)
	last := earlier(t, time.Millisecond)
	if err != nil || found && s.hides(&local, last) {
		return local, found, err
	}
	remote, ok := s.lastRemote(s.remote, last)
	if !ok && (!found || !s.hides(&local, s.selection.mint)) {
		remote, ok = s.lastRemote(s.selection.before()[keyOf(s.Labels())], last)
	}
	if ok && (!found || !s.hides(&local, remote.Time)) {
		return remote, true, nil
	}
	return local, found, nil
}

func (s *joinedSeries) lastRemote(series storage.Series, maxt int64) (metric.Sample, bool) {
	if series != nil {
		run := s.readRemote(series, math.MinInt64, maxt)
		for i := run.Len() - 1; i >= 0; i-- {
			if sample := run.At(i); sample.HasValue() {
				return sample, true
			}
		}
	}
	return metric.Sample{}, false
}

// readRemote returns what can be read, and warns of the rest.
func (s *joinedSeries) readRemote(series storage.Series, mint, maxt int64) (run metric.Run) {
	if err := kernel.ReadIterator(&run, series.Iterator(nil), mint, maxt); err != nil {
		s.selection.querier.warn(fmt.Errorf("the result lacks remote samples that cannot be decoded: %w", err))
	}
	return run
}

// Iterator implements storage.Series.
func (s *joinedSeries) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	if s.remote == nil {
		return s.localSeries.Iterator(reuse)
	}
	it := &runIterator{at: -1}
	it.err = s.Read(&it.run, s.selection.mint, s.selection.maxt)
	return it
}
