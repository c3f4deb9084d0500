package rules

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	promrules "github.com/prometheus/prometheus/rules"

	"github.com/onset-metrics/onset/internal/ingest/scrape"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/query"
	"github.com/onset-metrics/onset/internal/store"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain until " + what)
		}
	}
}

// loadText loads a configuration with one rule file.
func loadText(t *testing.T, dir, config, file string) (*Set, error) {
	must(t, os.WriteFile(filepath.Join(dir, "a.yml"), []byte(file), 0o600))
	c, err := promconfig.Load(config+"\nrule_files: ['*.yml', a.yml, none.yml]", quiet)
	must(t, err)
	c.SetDirectory(dir)
	return Load(c, query.NewParser(parser.Options{}), quiet)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "groups:\n- name: a\n  rules:\n  - record: born\n    expr: |\n      start_timestamp(x)\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, file := range []string{clean, "\ufeff" + windows, strings.TrimSpace(clean), strings.Join(strings.Split(windows, ""), "\x00") + "\x00"} {
		dir := t.TempDir()
		set, err := loadText(t, dir, "", file)
		must(t, err)
		if got := set.files[filepath.Join(dir, "a.yml")].Groups[0].Rules[0].Expr; len(set.files) != 1 || got != "start_timestamp(x)\n" {
			t.Errorf("%q gave %q in %d files", file, got, len(set.files))
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	const group = "groups:\n- name: a\n  rules:\n"
	for _, c := range []struct{ config, file, want string }{
		{"", group + "  - {record: x, expr: '1 +'}", "a.yml: 4:"},
		{"", group + "  - {alert: x, expr: up, annotations: {a: '{{ nope }}'}}", `"nope" not defined`},
		{"", group + "  - {record: x, exp: up}", `line 4: there is no setting "exp"`},
		{"", group + "  # caf\xe9", "line 4: the text is not UTF-8"},
		{"", group + "  - ~\n  - {record: x}", "a.yml"},
		{"global: {metric_name_validation_scheme: legacy}", group + "  - {record: a.b, expr: up}", "invalid recording rule name"},
		{"alerting: {alertmanagers: [{tls_config: {ca_file: gone.pem}}]}", "", "alerting.alertmanagers, section 1"},
	} {
		if _, err := loadText(t, t.TempDir(), c.config, c.file); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %q", c.file, err, c.want)
		}
	}
}

// rig is a running Manager on a real store.
type rig struct {
	*Manager
	t     *testing.T
	dir   string
	store *store.Store
	query promrules.QueryFunc
	stop  func()
}

func start(t *testing.T, config, file string) *rig {
	s, err := store.Open(store.Options{Dir: t.TempDir(), Logger: quiet})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	scraper, err := scrape.NewManager(scrape.Options{DiscoveryInterval: 10 * time.Millisecond})
	must(t, err)
	engine := query.NewEngine(query.Options{EngineOpts: promql.EngineOpts{MaxSamples: 1e6, Timeout: time.Minute}})
	m, err := NewManager(Options{
		Settings: Settings{ResendDelay: time.Hour, QueueCapacity: 100, BatchSize: 1, DrainOnShutdown: true},
		Store:    s, Source: s, Engine: engine, Parser: query.NewParser(parser.Options{}),
		NewDiscovery: scraper.NewDiscovery, ExternalURL: &url.URL{Scheme: "http", Host: "onset.example"}, Logger: quiet,
	})
	must(t, err)
	r := &rig{Manager: m, t: t, dir: t.TempDir(), store: s, query: promrules.EngineQueryFunc(engine, s)}
	r.apply(config, file)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = m.Run(ctx) })
	r.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(r.stop)
	return r
}

func (r *rig) apply(config, file string) {
	set, err := loadText(r.t, r.dir, config, file)
	must(r.t, err)
	must(r.t, r.Apply(set))
}

// await waits until a query has a result.
func (r *rig) await(text string) {
	r.t.Helper()
	eventually(r.t, text, func() bool {
		result, err := r.query(r.t.Context(), text, time.Now())
		must(r.t, err)
		return len(result) > 0
	})
}

func (r *rig) set(id string, value float64) {
	b := &metric.Batch{Series: []metric.SeriesRow{{Labels: labels.FromStrings("__name__", "x", "id", id)}}}
	b.Add(0, metric.Plain, 0, time.Now().UnixMilli(), value)
	must(r.t, r.store.Append(b))
}

func (r *rig) awaitError(rule int, text string) {
	r.t.Helper()
	eventually(r.t, "a rule fails with "+text, func() bool {
		return strings.Contains(fmt.Sprint(r.RuleGroups()[0].Rules()[rule].LastError()), text)
	})
}

const often = "global: {evaluation_interval: 50ms}\n"

func TestRefusedResultIsShownAndOthersStillGoStale(t *testing.T) {
	r := start(t, often, `groups:
- name: a
  rules:
  - {record: y, expr: 'x{id="1"} + 1'}
  - {record: y, expr: x > 0}`)
	r.set("1", 1)
	r.set("2", 1)
	r.await(`y{id="2"}`)
	r.awaitError(1, `{__name__="y", id="1"}`)
	r.set("2", 0)
	r.await(`absent(y{id="2"}) and on() y{id="1"} == 2`)
}

func TestOffsetLimitAndKeepFiring(t *testing.T) {
	r := start(t, often, `groups:
- {name: a, limit: 1, rules: [{record: few, expr: x}]}
- {name: b, rules: [{alert: Kept, expr: x > 0, keep_firing_for: 1h}]}`)
	r.set("1", 1)
	r.set("2", 0)
	r.awaitError(0, "exceeded limit of 1")
	r.await(`ALERTS{alertstate="firing"}`)
	r.set("1", 0)
	r.await(`timestamp(ALERTS{alertstate="firing"}) > on(id) timestamp(x) + 0.2`)

	r.apply("global: {evaluation_interval: 50ms, rule_query_offset: 2m}", `groups: [{name: c, rules: [{record: late, expr: time()}]}]`)
	r.await(`late <= time() - 120`)
}

func TestNewPasswordAndDrain(t *testing.T) {
	var received atomic.Int64
	release := make(chan struct{})
	alertmanager := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		<-release
		var alerts []any
		if _, password, _ := r.BasicAuth(); password == "new" && json.NewDecoder(r.Body).Decode(&alerts) == nil {
			received.Add(int64(len(alerts)))
		}
	}))
	defer alertmanager.Close()
	config := func(password string) string {
		return often + fmt.Sprintf("alerting: {alertmanagers: [{timeout: 1m, basic_auth: {username: me, password: %s}, static_configs: [{targets: ['%s']}]}]}",
			password, alertmanager.Listener.Addr())
	}
	const file = "groups: [{name: a, rules: [{alert: X, expr: x}]}]"
	r := start(t, config("old"), file)
	found := func() bool { return len(r.Alertmanagers()) == 1 }
	eventually(t, "the Alertmanager is found", found)
	r.apply(config("new"), file)
	eventually(t, "it is found again", found)

	for id := range 5 {
		r.set(fmt.Sprint(id), 1)
	}
	r.await(`count(ALERTS) == 5`)
	time.AfterFunc(100*time.Millisecond, func() { close(release) })
	if r.stop(); received.Load() != 5 {
		t.Errorf("%d of 5 alerts arrived before the stop ended", received.Load())
	}
}
