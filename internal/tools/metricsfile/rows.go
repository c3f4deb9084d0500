package metricsfile

import (
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Row is one value of one series.
type Row struct {
	exposition.Sample
	Kind metric.Kind
}

// Name is the name of the series.
func (r *Row) Name() string { return r.Labels.Get(model.MetricNameLabel) }

// Content is what a file holds.
type Content struct {
	Rows []Row
	// Losses says in words what the file has beyond the Rows.
	Losses []string
}

// Read parses the file as leniently as the server would. Rows with no time of their own get now.
func (f File) Read(now time.Time) (*Content, error) {
	data, err := f.Clean()
	if err != nil {
		return nil, err
	}
	if f.Format == OTLPJSON {
		return readOTLP(data)
	}
	reader := page.NewReader(page.Settings{HonorLabels: true, HonorTimestamps: true, NativeHistograms: true, KeepClassic: true, TextNames: true})
	defer reader.Close()
	// A live page may well have the present as a timestamp, so another time marks the lack of one.
	untimed := now.Add(time.Hour).UnixMilli()
	var batch metric.Batch
	batch.Reset(metric.Scrape)
	stats, err := reader.Read(&batch, data, contentTypes[f.Format], untimed)
	if err != nil {
		return nil, err
	}
	content := &Content{Rows: rowsOf(&batch)}
	for i := range content.Rows {
		if r := &content.Rows[i]; r.Time == untimed {
			r.Time, r.Timed = now.UnixMilli(), false
			for j := range r.Exemplars {
				if e := &r.Exemplars[j]; !e.HasTs {
					e.Ts = r.Time
				}
			}
		}
	}
	if stats.Duplicates > 0 {
		content.Losses = append(content.Losses, "a series is given twice, and only its first value is kept")
	}
	return content, nil
}

// rowsOf copies a batch that names each series by its labels.
func rowsOf(b *metric.Batch) []Row {
	rows, series := make([]Row, b.Len()), b.Series
	for i := range rows {
		r := &rows[i]
		r.Labels, r.Family.Type = labels.EmptyLabels(), model.MetricTypeUnknown
		if b.Refs[i] == metric.SameSeries {
			r.Labels, r.Family = rows[i-1].Labels, rows[i-1].Family
		}
		if len(series) > 0 && series[0].Row == i {
			if !series[0].Labels.IsEmpty() {
				r.Labels = series[0].Labels
			}
			if m := series[0].Metadata; m != nil {
				r.Family = exposition.Family{Name: m.Family, Type: m.Type, Unit: m.Unit, Help: m.Help}
			}
			series = series[1:]
		}
		r.Kind, r.Time, r.Timed, r.Value = b.Kinds[i], b.Times[i], true, b.Values[i]
		if r.Kind.Has(metric.Cumulative | metric.Interval) {
			r.Start = b.Starts[i]
		}
	}
	for _, h := range b.Histograms {
		rows[h.Row].Histogram = h.Histogram
	}
	for _, e := range b.Exemplars {
		rows[e.Row].Exemplars = append(rows[e.Row].Exemplars, e.Exemplar)
	}
	return rows
}
