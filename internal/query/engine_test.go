package query

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// counters are series x_total with a sample every 10 seconds from 10 to 600, each adding step.
func counters(n int, step float64) *memory {
	source := &memory{}
	for i := range n {
		var samples []metric.Sample
		for time := int64(10); time <= 600; time += 10 {
			samples = append(samples, at(1, time, float64(time)/10*step*float64(i+1)))
		}
		source.add(fmt.Sprintf(`x_total{job="%d",instance="%d"}`, i%2, i), samples...)
	}
	return source
}

func tenSteps(text string) request {
	return request{text: text, start: 60_000, end: 600_000, step: 60_000}
}

func TestIncreaseFlag(t *testing.T) {
	var mode Increase
	if mode.String() != "exact" {
		t.Errorf("the default is %s", mode)
	}
	if err := mode.Set("prometheus"); err != nil || mode != Prometheus {
		t.Errorf("got %s, %v", mode, err)
	}
	if err := mode.Set("Exact"); err == nil || !strings.Contains(err.Error(), `"exact", "prometheus" or "classic"`) {
		t.Errorf("got %v", err)
	}
}

func TestStartTimestampNeedsNoFlag(t *testing.T) {
	engine := NewEngine(Options{EngineOpts: promql.EngineOpts{MaxSamples: 100, Timeout: time.Minute}})
	off := false
	q, err := engine.NewInstantQuery(t.Context(), counters(1, 1), promql.NewPrometheusQueryOpts(false, 0, &off), "start_timestamp(x_total)", time.Unix(60, 0))
	if err != nil {
		t.Fatal(err)
	}
	if vector, err := q.Exec(t.Context()).Vector(); err != nil || len(vector) != 1 || vector[0].F != 1 {
		t.Errorf("got %v, %v", vector, err)
	}
	if _, err := NewParser(parser.Options{}).ParseExpr("mad_over_time(x[1m])"); err == nil {
		t.Error("other experimental functions are on")
	}
	if _, err := parser.NewParser(parser.Options{}).ParseExpr("start_timestamp(x)"); err == nil {
		t.Error("the library's own table was changed, or it no longer needs the flag")
	}
}

func TestWhatExactModeLeavesAsInPrometheus(t *testing.T) {
	source, general := counters(3, 1), promql.NewEngine(testOptions())
	for _, text := range []string{"increase(x_total[95s] anchored)", "increase(x_total[95s] smoothed)", "increase(x_total[95s:10s])", "delta(x_total[95s])"} {
		if outcome, err := compareEngines(t, general, exactEngine(), source, tenSteps(text), leniency{}); err != nil || outcome != hadPoints {
			t.Errorf("%s: %v, %v", text, outcome, err)
		}
	}
}

func TestPerQueryLookbackBoundsIncrements(t *testing.T) {
	source := (&memory{}).add("x", at(old, 10, 1), at(old, 1000, 4))
	q, err := exactEngine().NewInstantQuery(t.Context(), source, promql.NewPrometheusQueryOpts(false, time.Hour, nil), "increase(x[1m])", time.Unix(1000, 0))
	if err != nil {
		t.Fatal(err)
	}
	if vector, err := q.Exec(t.Context()).Vector(); err != nil || len(vector) != 1 || vector[0].F != 3 {
		t.Errorf("got %v, %v", vector, err)
	}
}

type bufferLogger struct{ slog.Handler }

func (bufferLogger) Close() error { return nil }

func TestUsersSeeTheirOwnQuery(t *testing.T) {
	const text = "count by (job) (increase(x_total[1m] offset 10s))"
	var log bytes.Buffer
	engine := exactEngine()
	engine.SetQueryLogger(bufferLogger{slog.NewJSONHandler(&log, nil)})
	q := tenSteps(text).prepare(t, engine, counters(4, 1))
	before := q.Statement().String()
	if err := q.Exec(t.Context()).Err; err != nil {
		t.Fatal(err)
	}
	if after := q.Statement().String(); before != "EVAL "+text || after != before || q.String() != text {
		t.Errorf("the query was %q, then %q and %q", before, after, q.String())
	}
	var entry struct {
		Params struct{ Query string }
		Stats  struct {
			Samples struct{ TotalQueryableSamples int }
		}
	}
	if err := json.Unmarshal(log.Bytes(), &entry); err != nil || entry.Params.Query != text || entry.Stats.Samples.TotalQueryableSamples != 4*59 {
		t.Errorf("logged %s, %v", &log, err)
	}
}

func TestFoldingRefusesDuplicateLabelSets(t *testing.T) {
	source := counters(4, 1).add(`y_total{job="0",instance="0"}`, at(1, 50, 1))
	err := instant(`sum(increase({__name__=~".+_total"}[1m]))`, 60).run(t, exactEngine(), source).Err
	if err == nil || !strings.Contains(err.Error(), "same labelset") {
		t.Errorf("got %v", err)
	}
}

func TestLateWarningsReachTheResult(t *testing.T) {
	for _, text := range []string{"x_total", "rate(x_total[1m])"} {
		source := counters(1, 1)
		source.warnings.Add(errors.New("a chunk is damaged"))
		if got := notes(instant(text, 60).run(t, exactEngine(), source), text); got != "a chunk is damaged" {
			t.Errorf("%s: got %q", text, got)
		}
	}
}

func TestSampleBudget(t *testing.T) {
	options := testOptions()
	options.MaxSamples = 50
	engine := NewEngine(Options{EngineOpts: options})
	for text, fits := range map[string]bool{
		"rate(x_total[1m])": false, "sum(rate(x_total[1m]))": true, "sum(rate(x_total[10m]))": false,
		"max_over_time(sum(rate(x_total[1m]))[10m:5s])":                    false,
		"sum(rate(x_total[1m])) + on () max_over_time(vector(1)[10m:27s])": false,
	} {
		err := tenSteps(text).run(t, engine, counters(20, 1)).Err
		if fits && err != nil || !fits && fmt.Sprint(err) != promql.ErrTooManySamples("query execution").Error() {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestSubqueryOfVeryManySteps(t *testing.T) {
	general := promql.NewEngine(testOptions())
	request := instant("sum_over_time(sum(rate(x_total[1m]))[150s:1ms])", 600)
	for _, source := range []*memory{counters(2, 1), counters(2, 1).withIteratorsOnly()} {
		if outcome, err := compareEngines(t, general, exactEngine(), source, request, leniency{}); err != nil || outcome != hadPoints {
			t.Errorf("got %v, %v", outcome, err)
		}
	}
}

func TestBadQueriesAreRefusedWhenPrepared(t *testing.T) {
	q, err := exactEngine().NewInstantQuery(t.Context(), &memory{}, nil, "rate(x)", time.Unix(60, 0))
	if q != nil || !strings.Contains(fmt.Sprint(err), "expected type range vector") {
		t.Errorf("got %v, %v", q, err)
	}
}

func TestCostLimits(t *testing.T) {
	options := testOptions()
	options.EnableQueryCost = true
	engine := NewEngine(Options{EngineOpts: options})
	tooManySeries, tooManySamples := promql.ErrTooManySeries("query execution"), promql.ErrTooManySamplesRead("query execution")
	for _, c := range []struct {
		text            string
		series, samples uint64
		want            error
	}{
		{"sum(increase(x_total[1m]))", 20, 1200, nil},
		{"sum(increase(x_total[1m]))", 19, 0, tooManySeries},
		{"sum(increase(x_total[1m]))", 0, 1199, tooManySamples},
		{"sum(max_over_time(x_total[1m]))", 0, 1199, tooManySamples},
		{"sum(increase(x_total[1m])) + sum(x_total)", 39, 0, tooManySeries},
		{"sum(increase(x_total[1m])) + sum(x_total)", 0, 1399, tooManySamples},
	} {
		engine.SetQueryLimits(c.series, c.samples, 0)
		if err := tenSteps(c.text).run(t, engine, counters(20, 1)).Err; !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestFailuresWhileReading(t *testing.T) {
	broken := errors.New("the disk is broken")
	for _, text := range []string{"rate(x_total[1m])", "sum(rate(x_total[1m]))"} {
		source := counters(100, 1)
		source.onRead = func() error { return broken }
		if err := tenSteps(text).run(t, exactEngine(), source).Err; !errors.Is(err, broken) {
			t.Errorf("%s with an error: got %v", text, err)
		}

		source.onRead = func() error { return []error{}[len(text)] }
		if err := tenSteps(text).run(t, exactEngine(), source).Err; !strings.Contains(fmt.Sprint(err), "index out of range") {
			t.Errorf("%s with a panic: got %v", text, err)
		}

		ctx, cancel := context.WithCancel(t.Context())
		source.onRead = func() error { cancel(); return nil }
		if err := tenSteps(text).prepare(t, exactEngine(), source).Exec(ctx).Err; !errors.As(err, new(promql.ErrQueryCanceled)) {
			t.Errorf("%s cancelled: got %v", text, err)
		}

		ctx, cancel = context.WithTimeout(t.Context(), 20*time.Millisecond)
		source.onRead = func() error { <-ctx.Done(); return ctx.Err() }
		if err := tenSteps(text).prepare(t, exactEngine(), source).Exec(ctx).Err; !errors.As(err, new(promql.ErrQueryTimeout)) {
			t.Errorf("%s timed out: got %v", text, err)
		}
		cancel()
	}

	unopenable := storage.QueryableFunc(func(int64, int64) (storage.Querier, error) { return nil, broken })
	if err := tenSteps("rate(x_total[1m])").run(t, exactEngine(), unopenable).Err; !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestResultsDoNotDependOnTheCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	source, request := counters(500, 1e6/7), tenSteps("avg by (job) (rate(x_total[95s]))")
	want := request.run(t, exactEngine(), source)
	for _, cores := range []int{2, 3, 8, 8, 8} {
		runtime.GOMAXPROCS(cores)
		if got := request.run(t, exactEngine(), source); want.Err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("on %d cores got\n%v\nwant\n%v", cores, got, want)
		}
	}
}
