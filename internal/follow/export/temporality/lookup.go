package temporality

import (
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// lookups remembers the streams of the series of one table, so that a delta need not build its labels.
type lookups struct {
	table    *metric.SeriesTable
	byNumber paged.Array[membership]
}

// membership is the stream that a series' deltas are added to.
type membership struct {
	stream *stream
	// isPart is set for a part of a classic histogram, which its id tells from the others.
	isPart bool
	id     uint64
}

// useTable forgets the series of any other table, which can then be freed.
func (l *lookups) useTable(table *metric.SeriesTable) {
	if table != l.table {
		*l = lookups{table: table}
	}
}

// membershipOf returns a series' stream, and keeps that from becoming idle.
func (c *ToCumulative) membershipOf(series metric.LoggedSeries) membership {
	c.lookups.useTable(series.Table())
	m := c.lookups.byNumber.Make(series.Number())
	if m.stream == nil || c.isIdle(m.stream) {
		*m = c.lookUp(series.Labels(), series.Metadata())
	}
	m.stream.touched = c.clock
	return *m
}

func (c *ToCumulative) lookUp(ls labels.Labels, md *metric.Metadata) membership {
	if !isPart(ls, md) {
		return membership{stream: c.streamOf(ls.Bytes(nil))}
	}
	key := ls.BytesWithoutLabels(nil, model.MetricNameLabel, model.BucketLabel)
	key = append(append(key, 0xff), md.Family...)
	return membership{stream: c.streamOf(key), isPart: true, id: ls.Hash()}
}

// isPart reports whether a series is of a classic histogram whose parts all stand in one record.
// Remote write spreads them over requests, so there each is summed alone.
func isPart(ls labels.Labels, md *metric.Metadata) bool {
	return md != nil && md.Type == model.MetricTypeHistogram && md.Source != metric.RemoteWrite &&
		ls.Get(model.MetricNameLabel) != md.Family
}

// streamOf returns the stream of a key. Whether an idle one was swept yet makes no difference.
func (c *ToCumulative) streamOf(key []byte) *stream {
	s := c.streams[string(key)]
	if s == nil || c.isIdle(s) {
		if c.streams == nil {
			c.streams = map[string]*stream{}
		}
		s = &stream{last: never}
		c.streams[string(key)] = s
	}
	return s
}
