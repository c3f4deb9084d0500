package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/record"
	"github.com/prometheus/prometheus/tsdb/wlog"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// promLog is what only the logs of a Prometheus folder tell: exemplars, metadata, and the damage that
// the tsdb package cuts away when it opens the folder.
type promLog struct {
	// extras is keyed by the bytes of a series' labels.
	extras map[string]*extras
	damage []string

	decoder record.Decoder
	series  map[chunks.HeadSeriesRef]labels.Labels
}

type extras struct {
	exemplars []exemplar.Exemplar
	metadata  *metric.Metadata
}

func readPromLog(ctx context.Context, dir string) (*promLog, error) {
	l := &promLog{
		extras: map[string]*extras{}, series: map[chunks.HeadSeriesRef]labels.Labels{},
		decoder: record.NewDecoder(labels.NewSymbolTable(), slog.New(slog.DiscardHandler)),
	}
	first := 0
	if checkpoint, last, err := wlog.LastCheckpoint(filepath.Join(dir, walDir)); err == nil {
		first = last + 1
		if err := l.readSegments(ctx, dir, filepath.Join(walDir, filepath.Base(checkpoint)), 0); err != nil {
			return nil, err
		}
	}
	err := errors.Join(l.readSegments(ctx, dir, walDir, first), l.readSegments(ctx, dir, wblDir, 0))
	l.series = nil
	return l, err
}

func (l *promLog) readSegments(ctx context.Context, dir, name string, from int) error {
	first, last, err := wlog.Segments(filepath.Join(dir, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for i := max(first, from); i <= last; i++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		segment, err := wlog.OpenReadSegment(wlog.SegmentName(filepath.Join(dir, name), i))
		if err != nil {
			return err
		}
		err = l.readSegment(segment)
		if _ = segment.Close(); err != nil {
			l.damage = append(l.damage, fmt.Sprintf("%s is damaged, and the rest of that log is lost: %v", wlog.SegmentName(name, i), err))
			return nil
		}
	}
	return nil
}

// readSegment takes a last record that is cut short for the end: it is being written, or was at a crash.
func (l *promLog) readSegment(segment *wlog.Segment) error {
	r := wlog.NewLiveReader(slog.New(slog.DiscardHandler), wlog.NewLiveReaderMetrics(nil), segment)
	for r.Next() {
		if err := l.readRecord(r.Record()); err != nil {
			return err
		}
	}
	if err := r.Err(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (l *promLog) readRecord(data []byte) error {
	switch l.decoder.Type(data) {
	case record.Series:
		all, err := l.decoder.Series(data, nil)
		for _, s := range all {
			l.series[s.Ref] = s.Labels
		}
		return err
	case record.Exemplars:
		all, err := l.decoder.Exemplars(data, nil)
		for _, e := range all {
			x := l.extrasOf(e.Ref)
			x.exemplars = append(x.exemplars, exemplar.Exemplar{Labels: e.Labels, Value: e.V, Ts: e.T, HasTs: true})
		}
		return err
	case record.Metadata:
		all, err := l.decoder.Metadata(data, nil)
		for _, m := range all {
			kind := record.ToMetricType(m.Type)
			family := familyName(l.series[m.Ref].Get(model.MetricNameLabel), kind)
			l.extrasOf(m.Ref).metadata = &metric.Metadata{Family: family, Type: kind, Unit: m.Unit, Help: m.Help}
		}
		return err
	default:
		return nil
	}
}

func (l *promLog) extrasOf(ref chunks.HeadSeriesRef) *extras {
	key := string(l.series[ref].Bytes(nil))
	if l.extras[key] == nil {
		l.extras[key] = new(extras)
	}
	return l.extras[key]
}

// of returns a series' exemplars from mint to maxt, and its metadata.
func (l *promLog) of(ls labels.Labels, mint, maxt int64) ([]exemplar.Exemplar, *metric.Metadata) {
	x := l.extras[string(ls.Bytes(nil))]
	if x == nil {
		return nil, nil
	}
	return slices.DeleteFunc(slices.Clone(x.exemplars), func(e exemplar.Exemplar) bool { return e.Ts < mint || e.Ts > maxt }), x.metadata
}

// stem is a name without its last underscore and what follows.
func stem(name string) string { return name[:max(strings.LastIndexByte(name, '_'), 0)] }

// familyName takes the suffix off a part of a classic histogram or summary.
func familyName(series string, kind model.MetricType) string {
	if role, _ := (&exposition.Family{Name: stem(series), Type: kind}).RoleOf(series); role != exposition.Whole {
		return stem(series)
	}
	return series
}
