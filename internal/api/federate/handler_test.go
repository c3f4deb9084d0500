package federate

import (
	"compress/gzip"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/common/expfmt"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openStore(t *testing.T, dir string) *store.Store {
	s, err := store.Open(store.Options{Dir: dir, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	return s
}

func handlerOf(s *store.Store, registerer prometheus.Registerer) http.Handler {
	return NewHandler(Options{
		Store: s, Parser: parser.NewParser(parser.Options{}), Lookback: 5 * time.Minute, Registerer: registerer,
		ExternalLabels: func() labels.Labels { return labels.FromStrings("site", "north") },
	})
}

func get(h http.Handler, target, header, value string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequest(http.MethodGet, target, http.NoBody), httptest.NewRecorder()
	request.Header.Set(header, value)
	h.ServeHTTP(reply, request)
	return reply
}

func TestPageBeforeAndAfterARestart(t *testing.T) {
	dir, now := t.TempDir(), time.Now().Unix()
	s := openStore(t, dir)
	b := &metric.Batch{Source: metric.OTLP}
	add := func(m *metric.Metadata, kind metric.Kind, start, age int64, value float64, more ...string) {
		row := b.Add(0, kind, start*1000, (now-age)*1000, value)
		b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: labels.FromStrings(append(more, "__name__", m.Family, "job", "j")...), Metadata: m})
	}
	counter, gauge := &metric.Metadata{Family: "a_total", Type: "counter", Help: "As."}, &metric.Metadata{Family: "g", Type: "gauge"}
	add(counter, metric.Cumulative, now-50, 20, 1, "site", "own", "instance", "i")
	add(counter, metric.Cumulative, now-50, 10, 2, "site", "own", "instance", "i")
	add(counter, metric.Cumulative, now-20, 20, 900, "from", "baseline")
	add(counter, metric.Cumulative, now-20, 10, 901, "from", "baseline")
	add(counter, metric.Interval, now-20, 10, 5, "is", "delta")
	add(gauge, metric.Plain, 0, 10, 3)
	add(gauge, metric.Plain, 0, 400, 4, "is", "old")
	add(gauge, metric.Plain, 0, 20, 5, "is", "stale")
	add(gauge, metric.Plain, 0, 10, metric.StaleMarker(), "is", "stale")
	must(t, s.Append(b))

	want := fmt.Sprintf(`# TYPE a_total counter
# HELP a_total As.
a_total{from="baseline",instance="",job="j",site="north"} 901 %[1]d
a_total{instance="i",job="j",site="own"} 2 %[1]d st@%[2]d
# TYPE g gauge
g{instance="",job="j",site="north"} 3 %[1]d
# EOF
`, now-10, now-50)
	for range 2 {
		registry := prometheus.NewRegistry()
		reply := get(handlerOf(s, registry), `/federate?match[]=g&match[]={job="j"}`, "Accept", "application/openmetrics-text;version=2.0.0")
		if got := reply.Body.String(); got != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
		counts, err := testutil.CollectAndFormat(registry, expfmt.TypeTextPlain, "onset_federation_omitted_series_total")
		if must(t, err); !strings.Contains(string(counts), `{reason="delta"} 1`) {
			t.Errorf("the delta is not counted once:\n%s", counts)
		}
		must(t, s.Close())
		s = openStore(t, dir)
	}
	must(t, s.Close())
}

func TestNegotiation(t *testing.T) {
	s := openStore(t, t.TempDir())
	defer s.Close()
	b := &metric.Batch{Series: []metric.SeriesRow{{Labels: labels.FromStrings("__name__", "a.b", "job", "j")}}}
	b.Add(0, metric.Plain, 0, time.Now().UnixMilli(), 1)
	must(t, s.Append(b))
	h := handlerOf(s, nil)
	const all = `/federate?match[]={job="j"}`

	for _, accept := range promconfig.ScrapeProtocolsHeaders {
		for escaping, name := range map[string]string{"": "a_b", ";escaping=allow-utf-8": "a.b", ";escaping=values": "U__a_2e_b"} {
			reply := get(h, all, "Accept", accept+escaping+";q=0.5,*/*;q=0.1")
			if got := strings.ReplaceAll(reply.Header().Get("Content-Type"), " ", ""); !strings.HasPrefix(got, accept) || !strings.Contains(reply.Body.String(), name) {
				t.Errorf("%s%s gave %s: %q", accept, escaping, got, reply.Body)
			}
		}
	}
	unzipped, err := gzip.NewReader(get(h, all, "Accept-Encoding", "gzip").Body)
	must(t, err)
	if page, _ := io.ReadAll(unzipped); !strings.HasPrefix(string(page), "# TYPE a_b untyped\n") {
		t.Errorf("the page is %q", page)
	}
	for target, status := range map[string]int{"/federate": 200, "/federate?match[]={": 400, "/federate?match[]=%zz": 400} {
		if reply := get(h, target, "Accept", "*/*"); reply.Code != status || status == 200 && reply.Body.Len() > 0 {
			t.Errorf("%s: status %d: %s", target, reply.Code, reply.Body)
		}
	}
}
