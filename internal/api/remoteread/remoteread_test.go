package remoteread

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	promremote "github.com/prometheus/prometheus/storage/remote"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
)

const (
	epoch    = 1_700_000_000
	lookback = 5 * time.Minute
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// point has its times in seconds after the epoch. A start of 0 is unknown.
type point struct{ start, time, value int64 }

func milliseconds(seconds int64) int64 { return (epoch + seconds) * 1000 }

func newStore(t *testing.T) *store.Store {
	s, err := store.Open(store.Options{Dir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func fill(t *testing.T, s *store.Store, kind metric.Kind, points []point, nameAndLabels ...string) *store.Store {
	b := &metric.Batch{Source: metric.OTLP}
	for _, p := range points {
		var start int64
		if p.start != 0 {
			start = milliseconds(p.start)
		}
		row := b.Add(0, kind, start, milliseconds(p.time), float64(p.value))
		b.Series = append(b.Series, metric.SeriesRow{Row: row, Labels: labels.FromStrings(append([]string{"__name__"}, nameAndLabels...)...)})
	}
	must(t, s.Append(b))
	return s
}

// readRoute serves a store in frames so small that a long series takes several.
func readRoute(s *store.Store) http.Handler {
	return promremote.NewReadHandler(slog.New(slog.DiscardHandler), nil, ClassicChunks(s), func() promconfig.Config { return promconfig.Config{} }, 0, 10, 64)
}

// joinTo reads from a handler. Settings are further keys of the section.
func joinTo(t *testing.T, local *store.Store, remote http.Handler, settings string) *Queryable {
	server := httptest.NewServer(remote)
	t.Cleanup(server.Close)
	c, err := promconfig.Load(fmt.Sprintf("remote_read: [{url: '%s?token=hunter2', %s}]", server.URL, settings), slog.New(slog.DiscardHandler))
	must(t, err)
	q := New(local, lookback, nil)
	must(t, q.ApplyConfig(c))
	return q
}

// ask returns the total of a query's result, and its warnings.
func ask(t *testing.T, source storage.Queryable, text string, at int64) (total float64, warnings []string) {
	t.Helper()
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute, LookbackDelta: lookback}})
	q, err := engine.NewInstantQuery(t.Context(), source, nil, text, time.UnixMilli(milliseconds(at)))
	must(t, err)
	defer q.Close()
	result := q.Exec(t.Context())
	vector, err := result.Vector()
	must(t, err)
	for _, s := range vector {
		total += s.F
	}
	warnings, _ = result.Warnings.AsStrings(text, 0, 0)
	return total, warnings
}

func TestSeriesOnBothSidesCountsOnce(t *testing.T) {
	for name, c := range map[string]struct {
		kind            metric.Kind
		local, remote   []point
		events, samples float64
	}{
		"only remote": {metric.Cumulative, nil, []point{{0, 100, 5}, {0, 390, 9}}, 4, 2},
		"handed over": {metric.Cumulative, []point{{-9000, 300, 110}, {-9000, 400, 120}}, []point{{0, 100, 100}, {0, 200, 104}}, 20, 4},
		"side by side, with skewed clocks": {
			metric.Cumulative, []point{{-9000, 200, 103}, {-9000, 300, 110}, {-9000, 400, 120}},
			[]point{{0, 100, 100}, {0, 200, 103}, {0, 299, 111}, {0, 401, 119}}, 20, 4,
		},
		"the remote saw it first":   {metric.Cumulative, []point{{90, 110, 1}}, []point{{0, 100, 1}}, 1, 2},
		"a pause during the move":   {metric.Cumulative, []point{{10, 390, 12}}, []point{{0, 20, 0}, {0, 100, 10}}, 12, 3},
		"a gap that a remote fills": {metric.Cumulative, []point{{5, 10, 1}, {5, 700, 9}}, []point{{0, 200, 3}, {0, 400, 5}, {0, 600, 8}}, 9, 4},
		"deltas that were sent on":  {metric.Interval, []point{{90, 100, 5}, {100, 110, 5}}, []point{{0, 100, 5}, {0, 110, 10}, {0, 600, 10}}, 10, 2},
	} {
		t.Run(name, func(t *testing.T) {
			remote := readRoute(fill(t, newStore(t), metric.Cumulative, c.remote, "x"))
			q := joinTo(t, fill(t, newStore(t), c.kind, c.local, "x"), remote, "read_recent: true")
			whole, warnings := ask(t, q, `increase(x[800s])`, 800)
			var windows float64
			for at := int64(100); at <= 800; at += 100 {
				events, _ := ask(t, q, `increase(x[100s])`, at)
				windows += events
			}
			samples, _ := ask(t, q, `count_over_time(x[800s])`, 800)
			if whole != c.events || windows != c.events || samples != c.samples || len(warnings) > 0 {
				t.Errorf("%g events, %g by windows, %g samples, warnings %v; want %g events, %g samples", whole, windows, samples, warnings, c.events, c.samples)
			}
			own, _ := ask(t, q, `last_over_time(x[800s])`, 800)
			if plain, _ := ask(t, q, `last_over_time(x[800s:1s])`, 800); plain != own {
				t.Errorf("the iterator ends at %g, and the columns at %g", plain, own)
			}
		})
	}
}

func TestSettingsOfASection(t *testing.T) {
	var long []point
	for second := range int64(500) {
		long = append(long, point{0, second + 1, second})
	}
	remote := readRoute(fill(t, fill(t, newStore(t), metric.Plain, long, "old", "job", "a"), metric.Plain, long[:1], "sited", "site", "north"))
	var requests atomic.Int64
	guarded := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if _, password, _ := r.BasicAuth(); password != "open" || r.Header.Get("X-Team") != "a" {
			http.Error(w, "who?", http.StatusUnauthorized)
			return
		}
		remote.ServeHTTP(w, r)
	})
	const auth = "basic_auth: {username: me, password: open}, headers: {X-Team: a}, "
	local := fill(t, newStore(t), metric.Plain, []point{{0, 200, 1}}, "new")
	for _, c := range []struct {
		settings, query string
		at              int64
		want            float64
		asks            bool
	}{
		{"read_recent: true", `count_over_time(old[500s])`, 500, 500, true},
		{"", `count_over_time(old[500s])`, 500, 200, true},
		{"", `count_over_time(old[1m])`, 5000, 0, false},
		{"required_matchers: {job: a}", `old`, 100, 0, false},
		{"required_matchers: {job: a}", `old{job="a"}`, 100, 99, true},
	} {
		requests.Store(0)
		got, warnings := ask(t, joinTo(t, local, guarded, auth+c.settings), c.query, c.at)
		if got != c.want || len(warnings) > 0 || requests.Load() > 0 != c.asks {
			t.Errorf("%s with %q: %g after %d requests, warnings %v; want %g", c.query, c.settings, got, requests.Load(), warnings, c.want)
		}
	}

	server := httptest.NewServer(remote)
	defer server.Close()
	c, err := promconfig.Load("global: {external_labels: {site: north}}\nremote_read: [{url: '"+server.URL+"'}]", slog.New(slog.DiscardHandler))
	must(t, err)
	q := New(local, lookback, nil)
	must(t, q.ApplyConfig(c))
	if got, _ := ask(t, q, `count({__name__=~"old|sited"} and on(site) vector(1)) * count({__name__=~"old|sited"})`, 100); got != 1 {
		t.Errorf("got %g, want only the series with the external label, and without it", got)
	}
}

func TestFailingRemoteIsAWarning(t *testing.T) {
	const streamed = "application/x-streamed-protobuf; proto=prometheus.ChunkedReadResponse"
	for name, remote := range map[string]http.HandlerFunc{
		"status":     func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "busy", http.StatusServiceUnavailable) },
		"a web page": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"cut short": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", streamed)
			fmt.Fprint(w, "\x20abcdef")
		},
		"a frame with no series": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", streamed)
			frame, _ := (&prompb.ChunkedReadResponse{QueryIndex: 1}).Marshal()
			_, _ = promremote.NewChunkedWriter(w, w.(http.Flusher)).Write(frame)
		},
	} {
		q := joinTo(t, fill(t, newStore(t), metric.Interval, []point{{0, 10, 5}, {0, 20, 5}}, "x"), remote, "read_recent: true")
		for text, want := range map[string]float64{`increase(x[1m])`: 10, `x`: 5} {
			got, warnings := ask(t, q, text, 30)
			if got != want || len(warnings) != 1 || strings.Contains(warnings[0], "hunter2") {
				t.Errorf("%s: %s = %g with warnings %q", name, text, got, warnings)
			}
		}
	}
}

func TestWarningsShowNoSecrets(t *testing.T) {
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, fmt.Sprint("bad ", r.Header.Get("Authorization"), " at ", r.URL), http.StatusUnauthorized)
	})
	q := joinTo(t, newStore(t), echo, "authorization: {credentials: open-sesame}")
	if _, warnings := ask(t, q, "x", 30); len(warnings) != 1 || !strings.Contains(warnings[0], "bad Bearer <secret> at /?<secret>") {
		t.Errorf("got the warnings %q", warnings)
	}
}

func TestOnlyClassicChunksAreServed(t *testing.T) {
	s := newStore(t)
	app, h := s.AppenderV2(t.Context()), &histogram.Histogram{Count: 1, ZeroCount: 1}
	for i, value := range []metric.Histogram{{}, {Int: h}, {Float: h.ToFloat(nil)}} {
		_, err := app.Append(0, labels.FromStrings("__name__", "x"), milliseconds(1), milliseconds(int64(10+i)), 0, value.Int, value.Float, storage.AOptions{})
		must(t, err)
	}
	must(t, app.Commit())
	q, err := ClassicChunks(s).ChunkQuerier(0, milliseconds(100))
	must(t, err)
	defer q.Close()
	var got []chunkenc.Encoding
	for set := q.Select(t.Context(), true, nil, labels.MustNewMatcher(labels.MatchEqual, "__name__", "x")); set.Next(); {
		for it := set.At().Iterator(nil); it.Next(); {
			got = append(got, it.At().Chunk.Encoding())
		}
	}
	if want := []chunkenc.Encoding{chunkenc.EncXOR, chunkenc.EncHistogram, chunkenc.EncFloatHistogram}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSampledReplyAndItsLimit(t *testing.T) {
	s := fill(t, newStore(t), metric.Cumulative, []point{{5, 10, 1}, {5, 20, 2}, {5, 30, 3}}, "x")
	server := httptest.NewServer(promremote.NewReadHandler(slog.New(slog.DiscardHandler), nil, ClassicChunks(s), func() promconfig.Config { return promconfig.Config{} }, 2, 1, 64))
	defer server.Close()
	c, err := promconfig.Load("remote_read: [{url: '"+server.URL+"'}]", slog.New(slog.DiscardHandler))
	must(t, err)
	section := c.RemoteReadConfigs[0]
	client, err := promremote.NewReadClient("old", &promremote.ClientConfig{
		URL: section.URL, Timeout: section.RemoteTimeout, AcceptedResponseTypes: []prompb.ReadRequest_ResponseType{prompb.ReadRequest_SAMPLES},
	})
	must(t, err)
	old := promremote.NewSampleAndChunkQueryableClient(client, labels.EmptyLabels(), nil, true, nil)
	if got, _ := ask(t, old, `sum_over_time(x[1m])`, 25); got != 3 {
		t.Errorf("got %g, want 3", got)
	}
	q, err := old.Querier(0, milliseconds(100))
	must(t, err)
	if err := q.Select(t.Context(), false, nil, labels.MustNewMatcher(labels.MatchEqual, "__name__", "x")).Err(); err == nil || !strings.Contains(err.Error(), "sample limit") {
		t.Errorf("three samples under a limit of two: %v", err)
	}
}

func TestReloadKeepsAnUnchangedServersConnection(t *testing.T) {
	old := readRoute(fill(t, newStore(t), metric.Cumulative, []point{{0, 100, 5}}, "x", "site", "north"))
	var peer, password atomic.Value
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, given, _ := r.BasicAuth()
		peer.Store(r.RemoteAddr)
		password.Store(given)
		old.ServeHTTP(w, r)
	}))
	defer server.Close()
	q := New(newStore(t), lookback, nil)
	reloadAndAsk := func(site, secret string) float64 {
		const text = "{global: {external_labels: {site: %s}}, remote_read: [{url: '%s', basic_auth: {username: u, password: %s}}]}"
		c, err := promconfig.Load(fmt.Sprintf(text, site, server.URL, secret), slog.New(slog.DiscardHandler))
		must(t, err)
		must(t, q.ApplyConfig(c))
		total, _ := ask(t, q, "x", 100)
		return total
	}

	peers := map[any]bool{}
	for range 20 {
		if total := reloadAndAsk("north", "first"); total != 5 {
			t.Fatalf("got %v, want 5", total)
		}
		peers[peer.Load()] = true
	}
	// A request may begin before the last one's connection is back in the pool.
	if len(peers) > 10 {
		t.Errorf("20 reloads opened %d connections", len(peers))
	}
	if reloadAndAsk("north", "second"); password.Load() != "second" {
		t.Errorf("the server got the password %q after it was changed", password.Load())
	}
	if total := reloadAndAsk("south", "second"); total != 0 {
		t.Errorf("got %v from another site after the external labels changed", total)
	}
}

func TestSummariesAreUsedOnlyWithoutRemoteSamples(t *testing.T) {
	var points []point
	for i := range int64(400) {
		// The local server was down in the middle.
		points = append(points, point{0, 10*i + 1000*(i/200), 1})
	}
	local := fill(t, fill(t, newStore(t), metric.Plain, points, "alone"), metric.Plain, points, "joined")
	must(t, local.Flush())
	source := joinTo(t, local, readRoute(fill(t, newStore(t), metric.Plain, []point{{0, 2500, 1}}, "joined")), "read_recent: true")
	if total, _ := ask(t, source, "count_over_time(joined[2h])", 5000); total != 401 {
		t.Errorf("got %v samples, want 401", total)
	}

	// The samples themselves would be too many.
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 10, Timeout: time.Minute}})
	q, err := engine.NewInstantQuery(t.Context(), source, nil, "count_over_time(alone[2h])", time.UnixMilli(milliseconds(5000)))
	must(t, err)
	defer q.Close()
	vector, err := q.Exec(t.Context()).Vector()
	must(t, err)
	if len(vector) != 1 || vector[0].F != 400 {
		t.Errorf("got %v, want 400 samples", vector)
	}
}
