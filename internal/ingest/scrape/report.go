package scrape

import (
	"errors"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The series that describe a scrape. Those from firstExtra on need extra_scrape_metrics.
const (
	reportUp = iota
	reportDuration
	reportScraped
	reportKept
	reportAdded
	reportTimeout
	reportSampleLimit
	reportBodySize
	reportCount

	firstExtra = reportTimeout
)

var reportMetadata = [reportCount]*metric.Metadata{
	reportUp:          gauge("up", "", "1 if the scrape succeeded, and 0 if it failed."),
	reportDuration:    gauge("scrape_duration_seconds", "seconds", "How long fetching and reading the page took."),
	reportScraped:     gauge("scrape_samples_scraped", "", "Samples on the page."),
	reportKept:        gauge("scrape_samples_post_metric_relabeling", "", "Samples that metric relabelling left."),
	reportAdded:       gauge("scrape_series_added", "", "About how many series were new in this scrape."),
	reportTimeout:     gauge("scrape_timeout_seconds", "seconds", "The target's scrape_timeout."),
	reportSampleLimit: gauge("scrape_sample_limit", "", "The target's sample_limit, or 0 for none."),
	reportBodySize:    gauge("scrape_body_size_bytes", "bytes", "The page's size unzipped: -1 if over the limit, and 0 if there was none."),
}

func gauge(name, unit, help string) *metric.Metadata {
	return &metric.Metadata{Family: name, Type: model.MetricTypeGauge, Unit: unit, Help: help}
}

// report writes up and the scrape_* series of one target.
type report struct {
	refs [reportCount]metric.Ref
	// live is how many of the series, from the first on, have a value as their last sample.
	live int

	// The current batch has the first rows series from firstRow on, and values for the first valued.
	firstRow, rows, valued int
}

// begin starts a batch, which need not have any of the report's rows.
func (rep *report) begin() { rep.rows = 0 }

// add appends the report on a scrape to the rows of its page.
func (rep *report) add(b *metric.Batch, p *plan, r *result) {
	values := [reportCount]float64{
		reportDuration:    time.Since(r.began).Seconds(),
		reportScraped:     float64(r.stats.Scraped),
		reportKept:        float64(r.stats.Kept),
		reportTimeout:     p.timeout.Seconds(),
		reportSampleLimit: float64(p.job.SampleLimit),
		reportBodySize:    float64(r.bodyBytes),
	}
	switch {
	case r.err == nil:
		values[reportUp], values[reportAdded] = 1, float64(newSeries(b))
	case errors.Is(r.err, errBodySize):
		values[reportBodySize] = -1
	}
	count := firstExtra
	if p.job.ExtraScrapeMetricsEnabled() {
		count = reportCount
	}
	rep.addRows(b, p, r.t, values[:count])
}

// newSeries counts the series on a page that its Reader did not know.
func newSeries(b *metric.Batch) int {
	count := 0
	for _, series := range b.Series {
		if b.Refs[series.Row] == 0 && !b.Kinds[series.Row].Has(metric.OnlyNewest) {
			count++
		}
	}
	return count
}

func (rep *report) addStale(b *metric.Batch, p *plan, t int64) { rep.addRows(b, p, t, nil) }

// addRows gives the first series their values, and stale markers to the others that are live.
func (rep *report) addRows(b *metric.Batch, p *plan, t int64, values []float64) {
	rep.firstRow, rep.rows, rep.valued = b.Len(), max(len(values), rep.live), len(values)
	for i := range rep.rows {
		kind, value := metric.OnlyNewest, metric.StaleMarker()
		if i < len(values) {
			kind, value = metric.Plain, values[i]
		}
		row := b.Add(rep.refs[i], kind, 0, t, value)
		if rep.refs[i] == 0 {
			named := labels.NewBuilder(p.publicLabels()).Set(model.MetricNameLabel, reportMetadata[i].Family)
			b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: named.Labels(), Metadata: reportMetadata[i], Essential: true})
		}
	}
}

// commit learns from a batch that was stored.
func (rep *report) commit(b *metric.Batch) {
	if rep.rows > 0 {
		copy(rep.refs[:rep.rows], b.Refs[rep.firstRow:])
		rep.live = rep.valued
	}
}

func (rep *report) forget() { clear(rep.refs[:]) }
