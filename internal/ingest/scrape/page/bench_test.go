package page

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"

	"github.com/onset-metrics/onset/internal/model/metric"
)

var benchFormats = []struct{ name, contentType string }{{"text", text}, {"om1_created", om1}, {"om2_inline", om2}, {"protobuf", protobuf}}

// service returns 2,000 series of a Go program. Each generation replaces a twentieth of them.
func service(generation int) []*dto.MetricFamily {
	registry, random := prometheus.NewRegistry(), rand.New(rand.NewPCG(1, 2))
	names := []string{"code", "handler", "method"}
	for family := range 10 {
		name := fmt.Sprint("shop_part", family)
		counter := prometheus.NewCounterVec(prometheus.CounterOpts{Name: name + "_requests_total", Help: "Requests that were answered."}, names)
		gauge := prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: name + "_queue_bytes", Help: "Bytes that are waiting."}, names)
		histogram := prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: name + "_wait_seconds", Help: "Time spent waiting."}, names)
		summary := prometheus.NewSummaryVec(prometheus.SummaryOpts{Name: name + "_body_bytes", Help: "Sizes of bodies."}, names)
		registry.MustRegister(counter, gauge, histogram, summary)
		for i := range 80 {
			values := []string{"200", fmt.Sprint("/api/v1/items/", i), "GET"}
			if i%8 == 7 {
				values[1] += fmt.Sprint("/", generation)
			}
			counter.WithLabelValues(values...).Add(float64(random.IntN(5e6)))
			if i < 54 && i%8 != 7 {
				gauge.WithLabelValues(values...).Set(float64(random.IntN(1e6)) / 100)
			}
			if i < 5 {
				histogram.WithLabelValues(values...).Observe(random.Float64())
			}
			if i < 1 {
				summary.WithLabelValues(values...).Observe(random.Float64())
			}
		}
	}
	families, _ := registry.Gather()
	return families
}

// loop scrapes the pages in turn, for a store that only hands out refs.
type loop struct {
	reader      *Reader
	batch       metric.Batch
	contentType string
	pages       [][]byte
	turn        int64
}

func newLoop(tb testing.TB, contentType string, generations int, shared *Shared) *loop {
	l := &loop{contentType: contentType}
	l.reader = NewReader(Settings{TargetLabels: labels.FromStrings("instance", "shop:80", "job", "shop"), InferStarts: true, Shared: shared})
	for generation := range generations {
		l.pages = append(l.pages, []byte(encode(tb, contentType, service(generation), expfmt.WithCreatedLines())))
	}
	return l
}

func (l *loop) scrape(tb testing.TB, store func(*metric.Batch) error) Stats {
	l.turn++
	l.batch.Reset(metric.Scrape)
	stats, err := l.reader.Read(&l.batch, l.pages[l.turn%int64(len(l.pages))], l.contentType, firstScrape+l.turn*interval)
	if err == nil {
		err = store(&l.batch)
	}
	if err != nil {
		tb.Fatal(err)
	}
	l.reader.Commit(&l.batch)
	return stats
}

func giveRefs(b *metric.Batch) error {
	for _, series := range b.Series {
		b.Refs[series.Row] = 1
	}
	return nil
}

func (l *loop) measure(b *testing.B, store func(*metric.Batch) error) {
	samples := l.scrape(b, store).Scraped
	// With the small heap of a test the collector would run all the time, as it does in no server.
	defer debug.SetGCPercent(debug.SetGCPercent(1000))
	b.ReportAllocs()
	for b.Loop() {
		l.scrape(b, store)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*samples), "ns/sample")
}

func TestSteadyPagesAllocateNothing(t *testing.T) {
	for _, format := range benchFormats {
		l := newLoop(t, format.contentType, 1, nil)
		stats := l.scrape(t, giveRefs)
		// The pool of working memory may be emptied at any time, so the best run counts.
		var runs []float64
		for range 20 {
			runs = append(runs, testing.AllocsPerRun(1, func() { l.scrape(t, giveRefs) }))
		}
		if slices.Min(runs) > 0 || stats.Kept < 2000 {
			t.Errorf("%s: a page of %d samples allocates %v times", format.name, stats.Kept, slices.Min(runs))
		}
	}
}

func BenchmarkRead(b *testing.B) {
	for _, format := range benchFormats {
		b.Run(format.name+"/steady", func(b *testing.B) { newLoop(b, format.contentType, 1, nil).measure(b, giveRefs) })
		b.Run(format.name+"/5%_replaced", func(b *testing.B) { newLoop(b, format.contentType, 2, nil).measure(b, giveRefs) })
		b.Run(format.name+"/one_replaced", func(b *testing.B) {
			l, families := newLoop(b, format.contentType, 1, nil), service(0)
			families[2].Metric[0].Label[1].Value = new("/other")
			l.pages = append(l.pages, []byte(encode(b, format.contentType, families, expfmt.WithCreatedLines())))
			l.measure(b, giveRefs)
		})
		b.Run(format.name+"/first", func(b *testing.B) {
			l := newLoop(b, format.contentType, 1, nil)
			l.measure(b, func(*metric.Batch) error { l.reader.Close(); return nil })
		})
	}
}

// BenchmarkPrometheusParser does less than Read: it neither looks series up nor makes a batch.
func BenchmarkPrometheusParser(b *testing.B) {
	for _, format := range benchFormats {
		b.Run(format.name, func(b *testing.B) {
			page, samples := newLoop(b, format.contentType, 1, nil).pages[0], 0
			b.ReportAllocs()
			for b.Loop() {
				parser, err := textparse.New(page, format.contentType, nil, textparse.ParserOptions{EnableOpenMetrics2: true, OpenMetricsSkipSTSeries: true})
				for err == nil {
					var entry textparse.Entry
					if entry, err = parser.Next(); entry == textparse.EntrySeries {
						parser.Series()
						parser.StartTimestamp()
						samples++
					}
				}
				if !errors.Is(err, io.EOF) {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(samples), "ns/sample")
		})
	}
}

func BenchmarkMemory(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, format := range benchFormats {
		for name, shared := range map[string]*Shared{"shared": NewShared(), "alone": nil} {
			b.Run(format.name+"/"+name, func(b *testing.B) {
				l := newLoop(b, format.contentType, 1, shared)
				for b.Loop() {
					var readers []*Reader
					before, series := heap(), 0
					for range 100 {
						l.reader = NewReader(l.reader.settings)
						if shared == nil {
							l.reader.settings.Shared = NewShared()
						}
						readers, series = append(readers, l.reader), series+l.scrape(b, giveRefs).Kept
					}
					b.ReportMetric((heap()-before)/float64(series), "B/series")
					for _, r := range readers {
						r.Close()
					}
				}
			})
		}
	}
}
