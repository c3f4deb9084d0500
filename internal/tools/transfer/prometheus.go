package transfer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"

	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// ImportPrometheus copies the samples of a Prometheus data folder or snapshot, which it never writes
// to. Run again, it skips the days that are done and have not changed in the source.
func ImportPrometheus(ctx context.Context, dir string, o Options) (Summary, error) {
	if isWithin(o.Dir, dir) || isWithin(dir, o.Dir) {
		return Summary{}, fmt.Errorf("the source %s and the destination %s are the same folder, or one is inside the other: "+
			"name a separate destination with --storage.tsdb.path", dir, o.Dir)
	}
	absolute, err := filepath.Abs(dir)
	if err != nil {
		return Summary{}, err
	}
	listing, err := listFolder(absolute)
	if err != nil {
		return Summary{}, err
	}
	if len(listing.blocks)+len(listing.headFiles) == 0 {
		return Summary{}, fmt.Errorf("%s holds no Prometheus data: name the folder that has the blocks or wal in it, "+
			"such as data or data/snapshots/NAME", dir)
	}
	return importInto(ctx, o, func(d *destination) error {
		d.progress("Reading Prometheus's log", -1)
		source, err := d.openPromSource(ctx, absolute)
		if err != nil {
			return fmt.Errorf("reading %s: %w", dir, err)
		}
		d.summary.Damage = source.log.damage
		return errors.Join(d.loadPrometheus(ctx, source), source.db.Close())
	})
}

func (d *destination) loadPrometheus(ctx context.Context, source *promSource) error {
	for from := int64(earliest); ; {
		next, found, err := source.nextDay(ctx, from, d.horizon)
		if err != nil {
			return err
		}
		if !found {
			break
		}
		if err := d.loadPrometheusDay(ctx, source, next); err != nil {
			return err
		}
		from = next + day
	}
	before, errBefore := source.count(ctx, math.MinInt64, earliest-1)
	after, errAfter := source.count(ctx, d.horizon+1, math.MaxInt64)
	d.summary.OutOfTime = before + after
	return errors.Join(errBefore, errAfter)
}

func (d *destination) loadPrometheusDay(ctx context.Context, source *promSource, mint int64) error {
	maxt := min(mint+day-1, d.horizon)
	read, readAfter, total := source.samplesBefore(mint), source.samplesBefore(maxt+1), source.samplesBefore(d.horizon+1)
	done, err := d.loadDay(ctx, source.step(mint, maxt), false, mint, func(l *loader) error {
		return source.eachSeries(ctx, max(mint, earliest), maxt, func(series storage.Series, it chunkenc.Iterator) (bool, error) {
			l.begin(series.Labels())
			for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
				if s := sampleAt(it, kind); s.Histogram.IsZero() || s.Histogram.Validate() == nil {
					l.add(&s, 0)
				} else {
					d.summary.Malformed++
				}
				read++
			}
			d.progress("Importing", min(read, readAfter)/max(total, 1))
			return true, l.end(source.log.of(series.Labels(), mint, maxt))
		})
	})
	if err == nil && !done {
		d.summary.SkippedDays++
		d.summary.cover(mint, maxt)
	}
	return err
}

func sampleAt(it chunkenc.Iterator, kind chunkenc.ValueType) metric.Sample {
	s := metric.Sample{Start: it.AtST(), Claim: it.AtST()}
	switch kind {
	case chunkenc.ValHistogram:
		s.Time, s.Histogram.Int = it.AtHistogram(nil)
	case chunkenc.ValFloatHistogram:
		s.Time, s.Histogram.Float = it.AtFloatHistogram(nil)
	default:
		s.Time, s.Value = it.At()
	}
	if !s.Histogram.IsZero() && value.IsStaleNaN(s.Histogram.Sum()) {
		s.Value, s.Histogram = metric.StaleMarker(), metric.Histogram{}
	}
	return s
}
