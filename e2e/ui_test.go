package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/util/strutil"
)

// The cases share one browser and take turns, since only the tab in front is drawn.
func TestUI(t *testing.T) {
	t.Parallel()
	browser := startBrowser(t)
	s := startScene(t)
	for _, c := range []struct {
		name string
		run  func(*tab)
	}{
		{"typing", s.typing}, {"messages", s.messages}, {"links to Explain", s.linksToExplain}, {"graph", s.graph},
		{"histograms", s.histograms}, {"Explain", s.explain}, {"Sources", s.sources}, {"other pages", s.otherPages},
		{"phone and theme", s.phoneAndTheme}, {"empty, behind a proxy", emptyBehindProxy}, {"5,000 targets", manyTargets},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(newTab(t, browser, s.url(""))) })
	}
}

// graphOf is the address of a graph of the scene's last five minutes, as Prometheus would write it.
func (s scene) graphOf(expr string) string {
	return "/query?" + url.Values{
		"g0.expr": {expr}, "g0.tab": {"graph"}, "g0.range_input": {"5m"}, "g0.end_input": {s.end.UTC().Format(time.DateTime)},
	}.Encode()
}

func (s scene) tableOf(expr string) string {
	return strutil.TableLinkForExpression(expr) + fmt.Sprint("&g0.moment_input=", s.end.Unix())
}

func (s scene) explanationOf(selector string) string {
	return fmt.Sprintf("/explain?query=%s&time=%d", url.QueryEscape(selector), s.end.Unix())
}

func (s scene) typing(b *tab) {
	b.open("/")
	b.holds("document.title", "Query · Shop "+markup)
	b.typeIn(".cm-content", "jobs_t")
	b.sees(".cm-tooltip-autocomplete", "jobs_total")
	b.typeIn(".cm-content", "6*7"+kb.Enter)
	b.sees("td.number", "42")
	b.isAt("/onset/query?g0.expr=6*7")

	b.click("button", "Add a query")
	b.typeIn(".panel + .panel .cm-content", "2^10"+kb.Enter)
	b.isAt("g1.expr=2^10")
	b.do(chromedp.Reload())
	b.sees("td.number", "42 1024")
	b.click("button", "Remove")
	b.sees(".cm-content", "2^10")
	b.counts(".panel", 1)
	b.holds("history.back()")
	b.sees("td.number", "42 1024")
}

func (s scene) messages(b *tab) {
	// The server counts bytes, and the browser characters.
	b.open(s.tableOf("up +\n" + `up{a="ééé"} oops`))
	b.sees(".notice.bad", "2:16: parse error")
	b.sees(".notice mark", "oops")
	b.click(".place", "")
	b.do(chromedp.KeyEvent("+"))
	b.sees(".cm-content", "} +oops")

	b.open(strutil.TableLinkForExpression(`quantile(2, depth) or rate(depth[1h])`))
	b.sees(".notice.warn", "quantile value should be between 0 and 1")
	b.open(strutil.TableLinkForExpression(`rate(depth[1h])`))
	b.sees(".notice.info", "might not be a counter")
	b.open(s.tableOf("nothing"))
	b.sees(".empty", "No series match")
}

func (s scene) linksToExplain(b *tab) {
	for expr, want := range map[string]string{
		`sum by (job) (increase(events_total{job=~"c.*"}[10m] offset 1s))`:        fmt.Sprintf(`query=events_total{job="cart"}&window=10m&time=%d`, s.ago(1).Unix()),
		`label_replace(increase(events_total{job="cart"}[5m]), "a", "b", "", "")`: `query=events_total{job="cart"}&window=5m&`,
		`events_total{job="cart"} * on() group_left(seat) crowd{seat="2"}`:        fmt.Sprintf(`query=events_total{job="cart"}&time=%d&query1=crowd{seat="2"}&`, s.end.Unix()),
	} {
		b.open(s.tableOf(expr))
		b.click("a.explained", "")
		b.isAt("/onset/explain?" + want)
		b.sees("#answers .good strong", "19")
	}
	b.open(strutil.TableLinkForExpression(`last_over_time(jobs_total[1h])`))
	b.sees("td", markup)
	b.click("a.explained", "7")
	b.sees("h2", markup)
	b.sees(".help", markup)
	b.counts("#injected", 0)
}

func (s scene) graph(b *tab) {
	b.open(s.graphOf(`increase(events_total{job="cart"}[5m])`))
	b.holds(`document.querySelector("[name=End]").value`, s.end.In(time.FixedZone("", 5*3600+1800)).Format(time.DateTime))
	b.sees(".legend", "19 Explain")
	b.do(chromedp.MouseClickXY(b.pointAt(0.5, 0.5, `10 `, `job="cart"`)))
	b.sees("#answers .good strong", "10")
	b.holds("history.back()")
	b.counts(".legend li", 1)
	b.drag(0.2, 0.6)
	b.isAt("/query?", "g0.range_input=2m&", "g0.end_input="+s.ago(120).UTC().Format(time.DateTime))
	b.typeIn("[name=Range]", "soon"+kb.Enter)
	b.sees(".field small", "Write it like")
	b.typeIn("[name=Range]", "90s"+kb.Enter)
	b.isAt("g0.range_input=1m30s")

	b.open(s.graphOf("crowd"))
	b.sees(".results", "1,000 series", "Showing 30 of 1,000")
	b.typeIn(".filter", `"99`)
	b.counts(".legend li", 11)
	b.click(".legend button", `"995"`)
	b.isAt(`g0.filter="99`, `g0.only=crowd{seat="995"}`)
	b.pointAt(0.9, 0.1, `seat="995"`)
}

func (s scene) histograms(b *tab) {
	b.open(s.graphOf("size_bucket"))
	b.click("button", "Heat map")
	b.pointAt(0.9, 0.5, "17 between 2 and 10")
	b.pointAt(0.9, 0.1, "9 between 10 and +Inf")
	b.click(".check", "Exemplars")
	b.isAt("g0.display_mode=heatmap", "g0.show_exemplars=1")
	b.pointAt(0.5, 0.5, "Exemplar 3", "abcd0000")

	b.open(s.graphOf("wait") + "&g0.display_mode=heatmap")
	b.pointAt(0.9, 0.5, "23 between 2 and 4")
	b.click("button", "Table")
	b.click("summary", "Buckets")
	b.sees("table", "count 26, sum 90", "(2, 4] 23")
}

func (s scene) explain(b *tab) {
	b.open(s.explanationOf("events_total"))
	b.sees("#answers", "Increase over 5m 19", "Prometheus would say", "Resets 1")
	b.sees("table", "Birth", "reported 4 +4 4", "3 ordinary samples", "10 +6 10", "After a gap of 2m30s", "Restart", "3 +3 18", "Total 19")
	b.sees(".key", "reported start", "gap")
	b.pointAt(0.86, 0.5, "Restart: adds 3")
	b.click(".check", "Every sample")
	b.counts("tbody tr", 7)

	b.click("summary", "3 series match")
	b.click(".matches a", "till")
	b.sees("table", "2 deltas", "Total 8")
	b.drag(0.1, 0.89)
	b.sees("table", "Total 2")

	b.open(s.explanationOf("sum(events_total)"))
	b.sees(".notice.bad", "parse error")
	b.click(".also a", "run it")
	b.isAt("/query?g0.expr=sum(events_total)")
	b.open(s.explanationOf("nothing"))
	b.sees(".empty", "No series matches")
}

func (s scene) sources(b *tab) {
	b.open("/targets")
	b.sees("table", "down", "503", "Prometheus text", "0 of 1", "It reports no starts", "OTLP 1 of 1", "other_writer", "Give each writer a label")
	b.typeIn(".filter", "shop")
	b.counts(".opener", 1)
	b.do(chromedp.Focus(".opener"), chromedp.KeyEvent(kb.Enter))
	b.sees(".details", "__address__=", "changes nothing", `team="`+markup)
	b.counts("#injected", 0)
	b.click("button", "Dropped")
	b.counts("th", 2)
	b.click(".opener", "")
	b.sees(".details", `stage="trial"`, "drops the target")

	b.open("/sources?show=trouble")
	b.click(".remarks a", "twins")
	b.sees("h2", `events_total{job="twins"}`)
}

func (s scene) otherPages(b *tab) {
	b.open("/alerts")
	b.sees("main", "Busy firing", "In "+markup, "job:depth recording")
	b.counts("#injected", 0)
	b.click("button", "Firing")
	b.counts(".opener", 1)
	b.click("a.series", "max_over_time")
	b.sees("td.number", "7")

	b.click("nav a", "Exports")
	b.sees("main", "archive", "failing", "503", "all_jobs")
	b.click(".opener", "all_jobs")
	b.sees(".details", "all_jobs_total, cumulative")
	b.counts("#injected", 0)

	b.click("nav a", "Status")
	b.sees("main", "Series in memory 1,0", "Retention 15d")
	b.click("button", "Cardinality")
	b.sees("table", "crowd 1,000", "seat 1,000")
	b.click("button", "Configuration")
	b.sees("pre", "job_name: mailer", "password: <secret>")
	b.click("button", "Flags")
	b.typeIn(".filter", "page-title")
	b.counts("tbody tr", 1)
	b.sees("table", "--web.page-title Shop "+markup)
}

func (s scene) phoneAndTheme(b *tab) {
	b.do(chromedp.EmulateViewport(360, 700))
	for _, path := range []string{
		"/", s.graphOf("events_total"), strutil.TableLinkForExpression("jobs_total"), s.explanationOf("events_total"),
		"/sources", "/rules", "/exports", "/status", "/tsdb-status", "/config", "/flags",
	} {
		b.open(path)
		b.settle()
		b.holds("document.documentElement.scrollWidth <= document.documentElement.clientWidth", "true")
	}
	const background = "getComputedStyle(document.body).backgroundColor"
	b.click("#theme", "system")
	b.holds(background, "rgb(245, 246, 247)")
	b.click("#theme", "light")
	b.do(chromedp.Reload())
	b.holds(background, "rgb(16, 20, 23)")
}

func emptyBehindProxy(b *tab) {
	o := startOnset(b.t, "", "--web.external-url=https://example.org/metrics-server", "--web.route-prefix=/")
	proxy := httptest.NewServer(http.StripPrefix("/metrics-server", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: o.addresses["web"]})))
	defer proxy.Close()
	b.base = proxy.URL + "/metrics-server"
	b.open("/")
	b.sees(".empty", "There are no counters yet")
	for page, advice := range map[string]string{"Explain": "Name a counter", "Sources": "scrape_configs", "Rules": "rule_files", "Exports": "remote_write"} {
		b.click("nav a", page)
		b.sees(".empty", advice)
		b.isAt("/metrics-server/")
	}
}

func manyTargets(b *tab) {
	o := startOnset(b.t, fleetConfig(servePage(b.t, ""), 5000))
	o.awaitReply("/api/v1/targets", "node-4999")
	b.base = o.url("")
	b.open("/sources")
	b.sees("main", "Showing 100 of 5,000")
	b.typeIn(".filter", "node-4999")
	b.counts(".opener", 1)
}
