package transfer

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/metadata"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/tsdbutil"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

const (
	minute = int64(60_000)
	hour   = 60 * minute
)

// prometheus is a folder that Prometheus's own package writes, with a plain record of what it holds.
type prometheus struct {
	*tsdb.DB
	t      *testing.T
	starts bool
	held   map[string][]metric.Sample
}

func newPrometheus(t *testing.T, starts bool) *prometheus {
	o := tsdb.DefaultOptions()
	o.RetentionDuration, o.OutOfOrderTimeWindow, o.MinBlockDuration, o.MaxBlockDuration = 0, 10*day, 16*hour, 16*hour
	o.EnableExemplarStorage, o.MaxExemplars, o.EnableMetadataWALRecords, o.EnableOverlappingCompaction = true, 100, true, false
	if starts {
		o.EnableSTStorage, o.EnableHistogramSTEncoding, o.FloatChunkEncoding = true, true, chunkenc.EncXOR2
	}
	db, err := tsdb.Open(t.TempDir(), nil, nil, o, nil)
	must(t, err)
	db.DisableCompactions()
	t.Cleanup(func() { _ = db.Close() })
	return &prometheus{DB: db, t: t, starts: starts, held: map[string][]metric.Sample{}}
}

func named(name string) labels.Labels { return labels.FromStrings("__name__", name, "job", "é \"x\"") }

// write adds a sample to a series of each kind, every step from one time up to another.
func (p *prometheus) write(from, to, step int64) {
	for at := from; at < to; at += step {
		app := p.AppenderV2(p.t.Context())
		n := (at - epoch) / minute % 300
		start := at - n*minute - minute
		for name, s := range map[string]metric.Sample{
			"events_total": {Start: start, Value: float64(n)},
			"level":        {Value: []float64{math.Sqrt(float64(n)), math.Inf(-1), math.NaN()}[n%3]},
			"whole":        {Start: start, Histogram: metric.Histogram{Int: tsdbutil.GenerateTestHistogram(n)}},
			"fractional":   {Start: start, Histogram: metric.Histogram{Float: tsdbutil.GenerateTestFloatHistogram(n)}},
			"custom":       {Start: start, Histogram: metric.Histogram{Int: tsdbutil.GenerateTestCustomBucketsHistogram(n)}},
		} {
			sent := s
			if n%70 == 0 {
				sent, s = metric.Sample{Value: metric.StaleMarker()}, metric.Sample{Value: metric.StaleMarker()}
				if name == "whole" {
					sent.Histogram.Int = &histogram.Histogram{Sum: metric.StaleMarker()}
				}
			}
			_, err := app.Append(0, named(name), sent.Start, at, sent.Value, sent.Histogram.Int, sent.Histogram.Float, storage.AOptions{})
			must(p.t, err)
			if s.Time = at; !p.starts {
				s.Start = 0
			}
			p.held[name] = append(p.held[name], s)
		}
		must(p.t, app.Commit())
	}
}

func (p *prometheus) remove(name string, mint, maxt int64) {
	must(p.t, p.Delete(p.t.Context(), mint, maxt, labels.MustNewMatcher(labels.MatchEqual, "__name__", name)))
	p.held[name] = slices.DeleteFunc(p.held[name], func(s metric.Sample) bool { return s.Time >= mint && s.Time <= maxt })
}

func (p *prometheus) contents() contents {
	c := contents{}
	for name, samples := range p.held {
		slices.SortFunc(samples, func(a, b metric.Sample) int { return int(a.Time - b.Time) })
		for _, s := range samples {
			c.add(named(name), s)
		}
	}
	return c
}

// fill leaves three days in blocks, overlapping out-of-order blocks and a head, with tombstones in both.
func (p *prometheus) fill() *prometheus {
	p.write(epoch, epoch+60*hour, 5*minute)
	must(p.t, p.Compact(p.t.Context()))
	p.write(epoch+minute, epoch+59*hour, 95*minute)
	must(p.t, p.CompactOOOHead(p.t.Context()))
	p.remove("events_total", epoch+3*hour, epoch+30*hour)
	p.remove("level", epoch+49*hour, epoch+50*hour)
	p.remove("level", epoch+45*hour, epoch+46*hour)
	p.write(epoch+60*hour, epoch+70*hour, 5*minute)
	p.remove("whole", epoch+65*hour, epoch+66*hour)
	p.ForceHeadMMap()
	if len(p.Blocks()) < 5 {
		p.t.Fatalf("only %d blocks", len(p.Blocks()))
	}
	return p
}

func (p *prometheus) importTo(dir string) Summary {
	p.t.Helper()
	summary, err := ImportPrometheus(p.t.Context(), p.Dir(), Options{Dir: dir})
	must(p.t, err)
	return summary
}

func TestPrometheusImportsWithEverySampleEqual(t *testing.T) {
	for name, starts := range map[string]bool{"with starts": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			p := newPrometheus(t, starts).fill()
			check := func(source string) {
				t.Helper()
				before, dir, want := inventory(t, source), t.TempDir(), p.contents()
				summary, err := ImportPrometheus(t.Context(), source, Options{Dir: dir})
				must(t, err)
				wantContents(t, stored(t, dir), want)
				if !summary.Complete() || summary.Added != want.samples() {
					t.Errorf("%+v, want %d samples", summary, want.samples())
				}
				if after := inventory(t, source); after != before {
					t.Errorf("the source changed from\n%sto\n%s", before, after)
				}
				if _, err := os.Stat(filepath.Join(dir, scratchDir)); err == nil {
					t.Error("the scratch folder was left behind")
				}
			}
			snapshot := t.TempDir()
			must(t, p.Snapshot(snapshot, true))
			check(snapshot)

			// These stay in the out-of-order head.
			p.write(epoch+31*hour+2*minute, epoch+44*hour, 25*minute)
			p.write(epoch+51*hour+2*minute, epoch+64*hour, 25*minute)
			check(p.Dir())
			must(t, p.Close())
			check(p.Dir())
		})
	}
}

// This is why the import does not use the package's read-only mode.
func TestReadOnlyModeLinksIntoTheSource(t *testing.T) {
	p := newPrometheus(t, true).fill()
	must(t, p.Close())
	before := inventory(t, p.Dir())
	db, err := tsdb.OpenDBReadOnly(p.Dir(), t.TempDir(), nil)
	must(t, err)
	defer db.Close()
	q, err := db.Querier(math.MinInt64, math.MaxInt64)
	must(t, err)
	defer q.Close()
	if inventory(t, p.Dir()) == before {
		t.Error("the read-only mode now leaves the source alone")
	}
}

func TestPrometheusImportResumes(t *testing.T) {
	p, dir := newPrometheus(t, true).fill(), t.TempDir()
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	first, err := ImportPrometheus(ctx, p.Dir(), Options{Dir: dir, Progress: func(_ string, share float64) {
		if share > 0.2 && len(stored(t, dir)) > 0 {
			interrupt()
		}
	}})
	if !errors.Is(err, context.Canceled) || first.Added == 0 || first.Added != stored(t, dir).samples() {
		t.Fatalf("%+v, %v", first, err)
	}
	if second := p.importTo(dir); second.SkippedDays != 1 || first.Added+second.Added != p.contents().samples() {
		t.Errorf("after %d samples: %+v", first.Added, second)
	}
	if third := p.importTo(dir); third.SkippedDays != 3 || third.Added+third.Repeats != 0 {
		t.Errorf("with nothing new: %+v", third)
	}

	p.write(epoch+70*hour, epoch+80*hour, 5*minute)
	p.write(epoch+3*minute, epoch+4*minute, minute)
	if fourth := p.importTo(dir); fourth.Added != 5*121 || !fourth.Complete() {
		t.Errorf("with new samples: %+v", fourth)
	}
	wantContents(t, stored(t, dir), p.contents())
}

func TestPrometheusImportRestoresWhatRetentionRemoved(t *testing.T) {
	p, dir := newPrometheus(t, false).fill(), t.TempDir()
	p.importTo(dir)
	importText(t, dir, "recent 1 1760000000\n# EOF\n")
	s := openStore(t, store.Options{Dir: dir, Limits: store.Limits{RetentionTime: store.DefaultRetention}})
	must(t, errors.Join(s.Compact(t.Context()), s.Close()))
	if again := p.importTo(dir); again.Added != p.contents().samples() {
		t.Errorf("%+v", again)
	}
}

func TestFutureSamplesWaitForTheirTime(t *testing.T) {
	p, dir := newPrometheus(t, false), t.TempDir()
	p.write(epoch+minute, epoch+61*minute, minute)
	p.write(epoch+9000*day+minute, epoch+9000*day+2*minute, minute)
	for _, run := range []struct{ now, added, refused int64 }{{20 * minute, 150, 155}, {2 * hour, 150, 5}, {9001 * day, 5, 0}} {
		got, err := ImportPrometheus(t.Context(), p.Dir(), Options{Dir: dir, Now: time.UnixMilli(epoch + run.now)})
		if must(t, err); got.Added != run.added || got.OutOfTime != run.refused {
			t.Errorf("%+v: %+v", run, got)
		}
	}
	wantContents(t, stored(t, dir), p.contents())
}

func TestExemplarsAndMetadataComeFromTheLog(t *testing.T) {
	p, dir := newPrometheus(t, true), t.TempDir()
	app := p.AppenderV2(t.Context())
	_, err := app.Append(0, labels.FromStrings("__name__", "wait_count"), epoch-1, epoch+1, 3, nil, nil, storage.AOptions{
		Metadata:  metadata.Metadata{Type: model.MetricTypeSummary, Unit: "seconds", Help: "Waits."},
		Exemplars: []exemplar.Exemplar{{Labels: labels.FromStrings("trace", "a"), Value: 2, Ts: epoch, HasTs: true}},
	})
	must(t, errors.Join(err, app.Commit()))
	p.importTo(dir)
	want := "# TYPE wait summary\n# UNIT wait seconds\n# HELP wait Waits.\n# TYPE wait unknown\n" +
		"wait_count 3 1699920000.001 st@1699919999.999 # {trace=\"a\"} 2 1699920000\n# EOF\n"
	if got := dump(t, dir, everything); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestDamageInTheSource(t *testing.T) {
	p := newPrometheus(t, false).fill()
	block := p.Blocks()[0].Dir()
	must(t, p.Close())
	segments, _ := filepath.Glob(filepath.Join(p.Dir(), "wal", "0*"))
	last := segments[len(segments)-1]
	data, err := os.ReadFile(last)
	must(t, err)

	must(t, os.WriteFile(last, data[:100], 0o600))
	if torn := p.importTo(t.TempDir()); !torn.Complete() {
		t.Errorf("a torn tail is no damage: %+v", torn)
	}
	must(t, os.WriteFile(last, data, 0o600))
	flipByte(t, last, 20)
	before := inventory(t, p.Dir())
	if got := p.importTo(t.TempDir()); got.Added == 0 || len(got.Damage) != 1 || !strings.Contains(got.Damage[0], filepath.Base(last)) {
		t.Errorf("%+v", got)
	}
	if inventory(t, p.Dir()) != before {
		t.Error("the source was repaired")
	}
	for _, file := range []string{"chunks/000001", "meta.json"} {
		flipByte(t, filepath.Join(block, file), map[string]int{"chunks/000001": 20}[file])
		_, err = ImportPrometheus(t.Context(), p.Dir(), Options{Dir: t.TempDir()})
		wantError(t, err, filepath.Base(block))
	}
}

func TestPrometheusImportRefusals(t *testing.T) {
	p, locked, link := newPrometheus(t, false), t.TempDir(), filepath.Join(t.TempDir(), "link")
	p.write(epoch, epoch+hour, minute)
	openStore(t, store.Options{Dir: locked})
	must(t, os.Symlink(filepath.Join(p.Dir(), "wal"), link))
	before, fresh := inventory(t, p.Dir()), filepath.Join(t.TempDir(), "fresh")
	for _, c := range [][3]string{
		{p.Dir(), p.Dir() + "/", "same folder"},
		{p.Dir(), filepath.Join(p.Dir(), "a", "b"), "inside"},
		{p.Dir(), filepath.Join(link, "a"), "inside"},
		{p.Dir(), filepath.Dir(p.Dir()), "inside"},
		{p.Dir(), locked, "running server"},
		{locked, fresh, "no Prometheus data"},
		{filepath.Join(locked, "missing"), fresh, "no such file"},
	} {
		_, err := ImportPrometheus(t.Context(), c[0], Options{Dir: c[1]})
		wantError(t, err, c[2])
	}
	if _, err := os.Stat(fresh); err == nil || inventory(t, p.Dir()) != before {
		t.Error("a refused import wrote something")
	}
}
