package convert

import (
	"bytes"
	"slices"
	"strings"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/timestamp"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/histograms"
)

const (
	lostExemplars = "exemplars are left out"
	lostStarts    = "starts are left out"
	onlyGauges    = "infos and state sets become gauges"
)

// samplesOf is for the page writer, which makes a counter of all that has a start.
func (c *converter) samplesOf(f *family) (samples []exposition.Sample) {
	if f.Type == model.MetricTypeInfo || f.Type == model.MetricTypeStateset {
		c.note(f.Name, onlyGauges)
	}
	c.completeHistograms(f)
	for _, p := range f.points {
		if p.Start != 0 && f.Type == model.MetricTypeGauge {
			c.note(f.Name, lostStarts)
			p.Start = 0
		}
		samples = append(samples, f.floats(p)...)
	}
	return samples
}

func (c *converter) writeText(out *bytes.Buffer, families []*family) error {
	var samples []exposition.Sample
	for _, f := range families {
		c.dropNatives(f)
		c.dropUnit(f)
		if f.Type == model.MetricTypeGaugeHistogram {
			c.note(f.Name, "gauge histograms become gauges")
		}
		for _, p := range f.points {
			if len(allExemplars(p)) > 0 {
				c.note(f.Name, lostExemplars)
			}
			if p.Start != 0 && p.Start < exposition.EarliestGaugeStart {
				c.note(f.Name, "starts before September 2001 are left out, since a _created gauge would not pass for one")
			}
		}
		samples = append(samples, c.samplesOf(f)...)
	}
	if _, err := exposition.WritePage(out, exposition.Text, model.NoEscaping, samples); err != nil {
		return err
	}
	declared := map[string]bool{}
	for line := range bytes.Lines(out.Bytes()) {
		if bytes.HasPrefix(line, []byte("# TYPE ")) {
			declared[string(line)] = true
		}
	}
	for _, f := range families {
		if exposition.BoundLabel(f.Type) != "" && !declared[typeLine(f)] {
			c.note(f.Name, brokenUp)
		}
	}
	return nil
}

func typeLine(f *family) string {
	var line strings.Builder
	w := exposition.NewTextWriter(&line, exposition.Text)
	w.Declare(exposition.Family{Name: f.Name, Type: f.Type})
	_ = w.Close() // A builder cannot fail.
	return line.String()
}

const brokenUp = "a histogram or summary that is not whole is written as separate series"

// writeProtobuf has the page writer make the messages, and adds what that knows nothing of:
// exemplars, gauge histograms with classic buckets, and histograms in both forms at once.
func (c *converter) writeProtobuf(out *bytes.Buffer, families []*family) error {
	for _, f := range families {
		plain := *f
		if f.isHistogram() {
			plain.Type = model.MetricTypeHistogram
		}
		samples, points := c.samplesOf(&plain), map[pointKey]*exposition.Point{}
		for _, p := range f.points {
			points[messageKey(p.Labels, p.Timed, p.Time)] = p
			if !p.Histogram.IsZero() {
				s := plain.sample(p, f.Name)
				s.Histogram = histograms.WithHint(s.Histogram, histogram.UnknownCounterReset)
				samples = append(samples, s)
			}
		}
		var page bytes.Buffer
		if _, err := exposition.WritePage(&page, exposition.Protobuf, model.NoEscaping, samples); err != nil {
			return err
		}
		for page.Len() > 0 {
			var message dto.MetricFamily
			if err := (protodelim.UnmarshalOptions{MaxSize: -1}).UnmarshalFrom(&page, &message); err != nil {
				return err
			}
			if message.GetName() == f.Name {
				c.finishMessage(&message, f, points)
			} else {
				c.note(f.Name, brokenUp)
			}
			if _, err := protodelim.MarshalTo(out, &message); err != nil {
				return err
			}
		}
	}
	return nil
}

func messageKey(ls labels.Labels, timed bool, time int64) pointKey {
	if !timed {
		time = 0
	}
	return pointKey{labels: string(ls.Bytes(nil)), time: time}
}

func (c *converter) finishMessage(message *dto.MetricFamily, f *family, points map[pointKey]*exposition.Point) {
	if f.Type == model.MetricTypeGaugeHistogram && message.GetType() == dto.MetricType_HISTOGRAM {
		message.Type = dto.MetricType_GAUGE_HISTOGRAM.Enum()
	}
	first := map[*exposition.Point]*dto.Metric{}
	message.Metric = slices.DeleteFunc(message.Metric, func(m *dto.Metric) (merged bool) {
		b := labels.NewScratchBuilder(len(m.Label))
		for _, pair := range m.Label {
			b.Add(pair.GetName(), pair.GetValue())
		}
		p := points[messageKey(b.Labels(), m.TimestampMs != nil, m.GetTimestampMs())]
		if p == nil {
			return false
		}
		c.addExemplars(m, f, p)
		if first[p] == nil {
			first[p] = m
			return false
		}
		proto.Merge(first[p].Histogram, m.Histogram)
		return true
	})
}

func (c *converter) addExemplars(m *dto.Metric, f *family, p *exposition.Point) {
	switch {
	case m.Counter != nil:
		m.Counter.Exemplar = exemplarMessage(c.lastExemplar(f, p.Exemplars))
	case len(m.Histogram.GetBucket()) > 0:
		for i, bucket := range m.Histogram.Bucket {
			bucket.Exemplar = exemplarMessage(c.lastExemplar(f, p.Buckets[i].Series.Exemplars))
		}
	case m.Histogram != nil:
		for i := range p.Exemplars {
			m.Histogram.Exemplars = append(m.Histogram.Exemplars, exemplarMessage(&p.Exemplars[i]))
		}
	case len(allExemplars(p)) > 0:
		c.note(f.Name, lostExemplars)
	}
}

// lastExemplar returns nil if there is none.
func (c *converter) lastExemplar(f *family, all []exemplar.Exemplar) *exemplar.Exemplar {
	if len(all) == 0 {
		return nil
	}
	if len(all) > 1 {
		c.note(f.Name, "only the last exemplar of a counter or bucket is kept")
	}
	return &all[len(all)-1]
}

func exemplarMessage(e *exemplar.Exemplar) *dto.Exemplar {
	if e == nil {
		return nil
	}
	m := &dto.Exemplar{Value: &e.Value}
	if e.HasTs {
		m.Timestamp = timestamppb.New(timestamp.Time(e.Ts))
	}
	e.Labels.Range(func(l labels.Label) { m.Label = append(m.Label, &dto.LabelPair{Name: &l.Name, Value: &l.Value}) })
	return m
}
