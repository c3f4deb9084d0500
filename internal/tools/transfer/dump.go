package transfer

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Selection is the part of a data folder to dump.
type Selection struct {
	// Selectors take a series that satisfies all the matchers of any one. With none, all are taken.
	Selectors [][]*labels.Matcher
	// MinTime and MaxTime are both included.
	MinTime, MaxTime int64
}

// Dump writes a data folder as OpenMetrics 2.0 that ImportOpenMetrics reads back. It changes nothing
// in the folder, which a server may be using. It returns a line for each piece of damage that may
// have kept samples out.
func Dump(ctx context.Context, w io.Writer, dir string, selection Selection) (damage []string, err error) {
	source, err := openDumpSource(dir)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	q, err := source.Querier(selection.MinTime, selection.MaxTime)
	if err != nil {
		return nil, err
	}
	defer q.Close()
	if len(selection.Selectors) == 0 {
		selection.Selectors = [][]*labels.Matcher{{everySeries}}
	}
	d := dumper{Selection: selection, source: source, querier: q, out: seriesWriter{text: exposition.NewTextWriter(w, exposition.OpenMetrics2)}}
	err = d.dumpAll(ctx)

	damage = source.logDamage
	for _, warning := range q.(interface {
		Warnings() annotations.Annotations
	}).Warnings() {
		damage = append(damage, strings.TrimPrefix(warning.Error(), annotations.PromQLWarning.Error()+": "))
	}
	slices.Sort(damage)
	return damage, err
}

// dumper holds the series of one metric name at a time, and the samples of one series and day.
type dumper struct {
	Selection
	source  *dumpSource
	querier storage.Querier
	out     seriesWriter
	run     metric.Run
}

func (d *dumper) dumpAll(ctx context.Context) error {
	names := []string{""}
	for _, selector := range d.Selectors {
		found, _, err := d.querier.LabelValues(ctx, model.MetricNameLabel, nil, selector...)
		if err != nil {
			return err
		}
		names = append(names, found...)
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if err := d.dumpName(ctx, name); err != nil {
			return err
		}
	}
	return d.out.text.Close()
}

func (d *dumper) dumpName(ctx context.Context, name string) error {
	var selectors [][]*labels.Matcher
	var all []storedSeries
	for _, selector := range d.Selectors {
		selector = append(slices.Clip(selector), labels.MustNewMatcher(labels.MatchEqual, model.MetricNameLabel, name))
		selectors = append(selectors, selector)
		set := d.querier.Select(ctx, false, nil, selector...)
		for set.Next() {
			all = append(all, set.At().(storedSeries))
		}
		if err := set.Err(); err != nil {
			return err
		}
	}
	slices.SortFunc(all, func(a, b storedSeries) int { return labels.Compare(a.Labels(), b.Labels()) })
	all = slices.CompactFunc(all, func(a, b storedSeries) bool { return labels.Equal(a.Labels(), b.Labels()) })

	exemplars, err := d.source.ExemplarQuerier(ctx)
	if err != nil {
		return err
	}
	// The store refuses to give very many exemplars at once. They are then asked for piece by piece.
	ofName, tooMany := exemplars.Select(d.MinTime, d.MaxTime, selectors...)
	family := d.source.familyOf(name)
	for _, series := range all {
		ls := series.Labels()
		d.out.beginSeries(ls, family)
		d.out.exemplars = exemplarsOf(ls, ofName)
		mint, maxt := series.Bounds()
		for from := mint; from <= maxt; from = dayOf(from) + day {
			until := min(dayOf(from)+day-1, maxt)
			if tooMany != nil {
				ofDay, err := exemplars.Select(from, until, matchersOf(ls))
				if err != nil {
					return err
				}
				d.out.exemplars = append(d.out.exemplars, exemplarsOf(ls, ofDay)...)
			}
			series.ReadStored(&d.run, from, until)
			d.out.writeSamples(&d.run)
		}
		if err := errors.Join(d.out.endSeries(), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

func exemplarsOf(ls labels.Labels, sorted []exemplar.QueryResult) []exemplar.Exemplar {
	i, found := slices.BinarySearchFunc(sorted, ls, func(r exemplar.QueryResult, ls labels.Labels) int {
		return labels.Compare(r.SeriesLabels, ls)
	})
	if !found {
		return nil
	}
	return sorted[i].Exemplars
}

func matchersOf(ls labels.Labels) (matchers []*labels.Matcher) {
	ls.Range(func(l labels.Label) {
		matchers = append(matchers, labels.MustNewMatcher(labels.MatchEqual, l.Name, l.Value))
	})
	return matchers
}
