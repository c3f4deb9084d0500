package scrape

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	promscrape "github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/store"
)

const benchmarkSeries = 2000

// zippedPages are successive pages of one target, on which half the values change.
func zippedPages(count int) [][]byte {
	pages := make([][]byte, count)
	for round := range pages {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		for i := range benchmarkSeries {
			if i%50 == 0 {
				fmt.Fprintf(w, "# HELP family_%d_total Requests handled.\n# TYPE family_%[1]d_total counter\n", i/50)
			}
			fmt.Fprintf(w, "family_%d_total{code=\"200\",path=\"/api/items/%d\"} %d\n", i/50, i%50, i*37+i%2*round*(i%13+1))
		}
		_ = w.Close()
		pages[round] = zipped.Bytes()
	}
	return pages
}

// BenchmarkScrape includes the work of the target's HTTP server.
func BenchmarkScrape(b *testing.B) {
	must := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	pages, served := zippedPages(200), 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4")
		w.Header().Set("Content-Encoding", "gzip")
		served++
		_, _ = w.Write(pages[served%len(pages)])
	}))
	defer server.Close()
	logger := slog.New(slog.DiscardHandler)
	db, err := store.Open(store.Options{Dir: b.TempDir(), Logger: logger})
	must(err)
	defer db.Close()
	m, err := NewManager(Options{Store: db})
	must(err)
	c, err := config.Load([]byte("scrape_configs: [{job_name: app}]"), "", config.Defaults{}, nil)
	must(err)
	j, err := newJob(c.Jobs[0], nil, "", false)
	must(err)
	own := model.LabelSet{model.AddressLabel: model.LabelValue(server.Listener.Addr().String())}
	all, err := promscrape.PopulateLabels(labels.NewBuilder(labels.EmptyLabels()), j.ScrapeConfig, own, nil)
	must(err)
	s := newScraper(newPlan(newTarget(all, own, nil), "", j, page.NewShared(), j.client), m.env, logger, new(atomic.Int64))
	defer s.close()

	at := time.Now().Add(-24 * time.Hour)
	s.scrape(at)
	for _, part := range []struct {
		name string
		do   func()
	}{
		{"fetch and unzip", func() {
			body, err := s.fetcher.fetch(b.Context(), s.plan)
			must(err)
			s.memory.giveBack(body.buffer)
		}},
		{"whole", func() {
			at = at.Add(time.Second)
			s.scrape(at)
			must(s.plan.shown.LastError())
		}},
	} {
		b.Run(part.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				part.do()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/benchmarkSeries, "ns/sample")
		})
	}
}
