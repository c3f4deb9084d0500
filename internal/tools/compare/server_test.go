package compare

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/query/rules"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/tools/client"
)

// epoch is when the histories of these tests begin.
var epoch = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)

func minute(n int) time.Time { return epoch.Add(time.Duration(n) * time.Minute) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testServer answers the routes that a comparison calls, from a real store and engine.
type testServer struct {
	t      *testing.T
	store  *store.Store
	engine *query.Engine
	now    time.Time
	global string
	// maxSteps is the most that a range query may have.
	maxSteps int
	// intercept may answer a request itself, and then returns true.
	intercept func(http.ResponseWriter, *http.Request) bool
}

func newTestServer(t *testing.T, mode query.Increase, minutes int) *testServer {
	s, err := store.Open(store.Options{Dir: t.TempDir(), Manual: true})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	engine := query.NewEngine(query.Options{Increase: mode, EngineOpts: promql.EngineOpts{
		Timeout: time.Minute, MaxSamples: 1e7, EnableAtModifier: true, EnableNegativeOffset: true,
		NoStepSubqueryIntervalFn: func(int64) int64 { return 60_000 },
	}})
	return &testServer{t: t, store: s, engine: engine, now: minute(minutes), global: "evaluation_interval: 1m", maxSteps: 11_000}
}

// counter stores a sample each minute from the first on. It starts just before that, and adds what events gives.
func (s *testServer) counter(series string, first int, events func(minute int) float64) {
	ls, err := Parser.ParseMetric(series)
	must(s.t, err)
	app, total := s.store.AppenderV2(s.t.Context()), 0.0
	for n := first; !minute(n).After(s.now); n++ {
		total += events(n)
		_, err := app.Append(0, ls, minute(first).UnixMilli()-5000, minute(n).UnixMilli(), total, nil, nil, storage.AppendV2Options{})
		must(s.t, err)
	}
	must(s.t, app.Commit())
}

// once gives one event at each of some minutes.
func once(minutes ...int) func(int) float64 {
	return func(n int) float64 {
		if slices.Contains(minutes, n) {
			return 1
		}
		return 0
	}
}

func (s *testServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.intercept != nil && s.intercept(w, r) {
		return
	}
	data, err := s.answer(r)
	reply := map[string]any{"status": "success", "data": data}
	if err != nil {
		reply = map[string]any{"status": "error", "errorType": "execution", "error": err.Error()}
	}
	_ = json.NewEncoder(w).Encode(reply)
}

func (s *testServer) answer(r *http.Request) (any, error) {
	switch strings.TrimPrefix(r.URL.Path, "/api/v1/") {
	case "status/config":
		return map[string]string{"yaml": "global: {" + s.global + "}"}, nil
	case "status/tsdb":
		return map[string]any{"headStats": map[string]int64{"minTime": s.now.UnixMilli(), "maxTime": s.now.UnixMilli()}}, nil
	case "status/tsdb/blocks":
		return map[string]any{"blocks": []map[string]int64{{"minTime": epoch.UnixMilli(), "maxTime": s.now.UnixMilli()}}}, nil
	case "label/__name__/values":
		q, err := s.store.Querier(0, s.now.UnixMilli())
		if err != nil {
			return nil, err
		}
		defer q.Close()
		names, _, err := q.LabelValues(r.Context(), model.MetricNameLabel, nil)
		return names, err
	}
	q, err := s.prepare(r)
	if err != nil {
		return nil, err
	}
	defer q.Close()
	result := q.Exec(r.Context())
	return map[string]any{"result": result.Value}, result.Err
}

func (s *testServer) prepare(r *http.Request) (promql.Query, error) {
	var mode query.Increase
	if err := mode.Set(r.FormValue("increase")); err != nil {
		return nil, err
	}
	ctx := query.WithIncrease(r.Context(), mode)
	timeOf := func(name string) time.Time {
		t, _ := time.Parse(time.RFC3339, r.FormValue(name))
		return cmp.Or(t, s.now)
	}
	step, err := model.ParseDuration(r.FormValue("step"))
	if err != nil {
		return s.engine.NewInstantQuery(ctx, s.store, nil, r.FormValue("query"), timeOf("time"))
	}
	if timeOf("end").Sub(timeOf("start")) > time.Duration(s.maxSteps)*time.Duration(step) {
		return nil, errors.New("too many steps")
	}
	return s.engine.NewRangeQuery(ctx, s.store, nil, r.FormValue("query"), timeOf("start"), timeOf("end"), time.Duration(step))
}

func (s *testServer) client() *client.Client {
	listening := httptest.NewServer(s)
	s.t.Cleanup(listening.Close)
	c, err := client.New("http://me:secret@"+listening.Listener.Addr().String(), listening.Client())
	must(s.t, err)
	return c
}

func parseRules(t *testing.T, text string) []rules.File {
	groups, errs := rules.Format{Parser: Parser, Names: model.UTF8Validation}.Parse([]byte(text), slog.New(slog.DiscardHandler))
	must(t, errors.Join(errs...))
	return []rules.File{{Path: "rules.yml", Groups: groups}}
}

// expect compares some rules from a time on, and checks that the report has some texts.
func (s *testServer) expect(rules string, start time.Time, texts ...string) string {
	s.t.Helper()
	var report strings.Builder
	must(s.t, Run(s.t.Context(), s.client(), parseRules(s.t, rules), start, time.Time{}, &report))
	for _, text := range texts {
		if !strings.Contains(report.String(), text) {
			s.t.Errorf("%q is not in:\n%s", text, &report)
		}
	}
	return report.String()
}
