package page

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
)

var comparableFormats = []string{text, om1, om2, protobuf}

// program is a made-up target whose series come, go and move.
type program struct {
	random   *rand.Rand
	families []*dto.MetricFamily
	made     int
}

func newProgram(seed uint64) *program {
	p := &program{random: rand.New(rand.NewPCG(seed, 1))}
	for range 1 + p.random.IntN(8) {
		p.addFamily()
	}
	return p
}

func pick[T any](p *program, from ...T) T { return from[p.random.IntN(len(from))] }

func (p *program) oneIn(n int) bool { return p.random.IntN(n) == 0 }

func (p *program) addFamily() {
	p.made++
	f := &dto.MetricFamily{Type: dto.MetricType(p.random.IntN(6)).Enum(), Help: new(pick(p, "", "Plain.", "A \"b\" \\ c\nd"))}
	name := pick(p, "m", "m:n", "m.é") + strconv.Itoa(p.made)
	if p.oneIn(3) {
		name, f.Unit = name+"_seconds", new("seconds")
	}
	if f.GetType() == dto.MetricType_COUNTER && !p.oneIn(5) {
		name += "_total"
	}
	f.Name = &name
	for range 1 + p.random.IntN(6) {
		p.addMetric(f)
	}
	p.families = slices.Insert(p.families, p.random.IntN(len(p.families)+1), f)
}

func (p *program) addMetric(f *dto.MetricFamily) {
	p.made++
	m := &dto.Metric{Label: []*dto.LabelPair{{Name: new("id"), Value: new(strconv.Itoa(p.made))}}}
	for _, name := range []string{"a", "job", "z.z"} {
		if p.oneIn(3) {
			m.Label = append(m.Label, &dto.LabelPair{Name: &name, Value: new(pick(p, "", "x", "1", "q\"\\\n", "ü {} #"))})
		}
	}
	var start *timestamppb.Timestamp
	if !p.oneIn(3) {
		start = timestamppb.New(time.UnixMilli(firstScrape - 125*p.random.Int64N(1e6)))
	}
	switch f.GetType() {
	case dto.MetricType_COUNTER:
		m.Counter = &dto.Counter{CreatedTimestamp: start}
	case dto.MetricType_GAUGE:
		m.Gauge = &dto.Gauge{}
	case dto.MetricType_UNTYPED:
		m.Untyped = &dto.Untyped{}
	case dto.MetricType_SUMMARY:
		m.Summary = &dto.Summary{CreatedTimestamp: start}
		for _, q := range []float64{0, 0.5, 0.99, 1}[:p.random.IntN(5)] {
			m.Summary.Quantile = append(m.Summary.Quantile, &dto.Quantile{Quantile: &q})
		}
	default:
		m.Histogram = &dto.Histogram{CreatedTimestamp: start}
		for _, bound := range []float64{-1, 0, 1e-5, 2.5, 1e6, math.Inf(1)} {
			if !p.oneIn(3) {
				m.Histogram.Bucket = append(m.Histogram.Bucket, &dto.Bucket{UpperBound: &bound})
			}
		}
		if p.oneIn(2) {
			m.Histogram.Schema, m.Histogram.ZeroThreshold = new(p.random.Int32N(13)-4), new(1e-9)
		}
	}
	if m.Histogram == nil && p.oneIn(8) {
		m.TimestampMs = new(int64(1_000_000 + 500*p.made))
	}
	p.setValues(m)
	f.Metric = slices.Insert(f.Metric, p.random.IntN(len(f.Metric)+1), m)
}

func (p *program) float() *float64 {
	return new(pick(p, 0, float64(p.random.IntN(1e7)), p.random.Float64(), p.random.NormFloat64()*1e9,
		p.random.ExpFloat64()*1e-30, math.NaN(), math.Inf(1), math.Inf(-1)))
}

func (p *program) exemplar(value float64) *dto.Exemplar {
	if !p.oneIn(4) || math.IsInf(value, 0) {
		return nil
	}
	return &dto.Exemplar{
		Label: []*dto.LabelPair{{Name: new("trace"), Value: new(strconv.Itoa(p.random.Int()))}},
		Value: &value, Timestamp: timestamppb.New(time.UnixMilli(firstScrape - 125*p.random.Int64N(1e6))),
	}
}

func (p *program) setValues(m *dto.Metric) {
	switch {
	case m.Counter != nil:
		m.Counter.Value, m.Counter.Exemplar = new(float64(p.random.IntN(1e7))/4), p.exemplar(1)
	case m.Gauge != nil:
		m.Gauge.Value = p.float()
	case m.Untyped != nil:
		m.Untyped.Value = p.float()
	case m.Summary != nil:
		m.Summary.SampleCount, m.Summary.SampleSum = new(p.random.Uint64N(1000)), p.float()
		for _, q := range m.Summary.Quantile {
			q.Value = p.float()
		}
	default:
		h, count := m.Histogram, uint64(10)
		for _, b := range h.Bucket {
			count += p.random.Uint64N(3)
			b.CumulativeCount, b.Exemplar = new(count), p.exemplar(b.GetUpperBound())
		}
		h.SampleCount, h.SampleSum = &count, new(p.random.Float64())
		if h.Schema != nil {
			h.ZeroCount = new(count - 9)
			h.PositiveSpan = []*dto.BucketSpan{{Offset: new(int32(-2)), Length: new(uint32(2))}, {Offset: new(int32(3)), Length: new(uint32(1))}}
			h.PositiveDelta = []int64{3, -2, 1}
			h.NegativeSpan, h.NegativeDelta = []*dto.BucketSpan{{Offset: new(int32(1)), Length: new(uint32(2))}}, []int64{0, 3}
		}
	}
}

// change gives new values, and often changes the layout too.
func (p *program) change() {
	for range p.random.IntN(4) {
		f := pick(p, p.families...)
		at := p.random.IntN(len(f.Metric))
		switch p.random.IntN(9) {
		case 0:
			p.addFamily()
		case 1:
			if len(p.families) > 1 {
				p.families = slices.DeleteFunc(p.families, func(other *dto.MetricFamily) bool { return other == f })
			}
		case 2:
			p.addMetric(f)
		case 3:
			if len(f.Metric) > 1 {
				f.Metric = slices.Delete(f.Metric, at, at+1)
			}
		case 4:
			f.Metric[0], f.Metric[at] = f.Metric[at], f.Metric[0]
		case 5:
			slices.Reverse(p.families)
		case 6:
			slices.Reverse(f.Metric[at].Label)
		case 7:
			f.Help = new(f.GetHelp() + "!")
		case 8:
			if h := f.Metric[at].Histogram; h != nil && len(h.Bucket) > 0 {
				h.Bucket = h.Bucket[1:]
			}
		}
	}
	for _, f := range p.families {
		for _, m := range f.Metric {
			p.setValues(m)
		}
	}
}

// encode writes families as Go's client library does.
func encode(tb testing.TB, contentType string, families []*dto.MetricFamily, options ...expfmt.EncoderOption) string {
	var page bytes.Buffer
	for _, f := range families {
		var err error
		switch contentType {
		case text:
			_, err = expfmt.MetricFamilyToText(&page, f)
		case om1:
			_, err = expfmt.MetricFamilyToOpenMetrics(&page, f, options...)
		case om2:
			writeOpenMetrics2(&page, f)
		default:
			_, err = protodelim.MarshalOptions{MarshalOptions: proto.MarshalOptions{Deterministic: true}}.MarshalTo(&page, f)
		}
		if err != nil {
			tb.Fatal(err)
		}
	}
	if contentType == om1 || contentType == om2 {
		page.WriteString("# EOF\n")
	}
	return page.String()
}

// writeOpenMetrics2 writes even the families that the client library's stricter encoder refuses.
func writeOpenMetrics2(page *bytes.Buffer, f *dto.MetricFamily) {
	quote := func(s string) string {
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`).Replace(s) + `"`
	}
	seconds := func(t *timestamppb.Timestamp) float64 { return float64(t.AsTime().UnixMicro()) / 1e6 }
	name := f.GetName()
	if strings.Contains(name, ".") {
		name = quote(name)
	}
	kind := []string{"counter", "gauge", "summary", "unknown", "histogram", "gaugehistogram"}[f.GetType()]
	help := quote(f.GetHelp())
	fmt.Fprintf(page, "# TYPE %s %s\n# HELP %s %s\n", name, kind, name, help[1:len(help)-1])
	if f.Unit != nil {
		fmt.Fprintf(page, "# UNIT %s %s\n", name, f.GetUnit())
	}
	for _, m := range f.Metric {
		var pairs, parts []string
		if name[0] == '"' {
			pairs = append(pairs, name)
		} else {
			page.WriteString(name)
		}
		for _, label := range m.Label {
			if key := label.GetName(); strings.Contains(key, ".") {
				pairs = append(pairs, quote(key)+"="+quote(label.GetValue()))
			} else {
				pairs = append(pairs, key+"="+quote(label.GetValue()))
			}
		}
		fmt.Fprintf(page, "{%s} ", strings.Join(pairs, ","))
		start, exemplars := m.Counter.GetCreatedTimestamp(), []*dto.Exemplar{m.Counter.GetExemplar()}
		switch h := m.Histogram; {
		case m.Summary != nil:
			start = m.Summary.CreatedTimestamp
			for _, q := range m.Summary.Quantile {
				parts = append(parts, fmt.Sprint(q.GetQuantile(), ":", q.GetValue()))
			}
			fmt.Fprintf(page, "{count:%d,sum:%v,quantile:[%s]}", m.Summary.GetSampleCount(), m.Summary.GetSampleSum(), strings.Join(parts, ","))
		case h != nil:
			start = h.CreatedTimestamp
			prefix := map[bool]string{true: "g"}[kind == "gaugehistogram"]
			fmt.Fprintf(page, "{%scount:%d,%[1]ssum:%[3]v", prefix, h.GetSampleCount(), h.GetSampleSum())
			if h.Schema != nil {
				fmt.Fprintf(page, ",schema:%d,zero_threshold:1e-9,zero_count:%d,negative_spans:[1:2],negative_buckets:[0,3],positive_spans:[-2:2,3:1],positive_buckets:[3,1,2]",
					h.GetSchema(), h.GetZeroCount())
			}
			for _, b := range h.Bucket {
				if !math.IsInf(b.GetUpperBound(), 1) {
					parts, exemplars = append(parts, fmt.Sprint(b.GetUpperBound(), ":", b.GetCumulativeCount())), append(exemplars, b.Exemplar)
				}
			}
			if h.Schema == nil || len(parts) > 0 {
				fmt.Fprintf(page, ",bucket:[%s]", strings.Join(append(parts, fmt.Sprint("+Inf:", h.GetSampleCount())), ","))
			}
			page.WriteString("}")
		default:
			fmt.Fprint(page, m.Counter.GetValue()+m.Gauge.GetValue()+m.Untyped.GetValue())
		}
		if m.TimestampMs != nil {
			fmt.Fprint(page, " ", float64(m.GetTimestampMs())/1000)
		}
		if start != nil {
			fmt.Fprint(page, " st@", seconds(start))
		}
		for _, e := range exemplars {
			if e != nil {
				fmt.Fprintf(page, " # {trace=%q} %v %v", e.Label[0].GetValue(), e.GetValue(), seconds(e.Timestamp))
			}
		}
		page.WriteString("\n")
	}
}
