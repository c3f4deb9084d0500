package scrape

import (
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

func TestTLSAndBasicAuth(t *testing.T) {
	r := newRig(t)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if user, password, _ := request.BasicAuth(); user != "u" || password != "right" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		textPage("a 1\n")(w, request)
	}))
	t.Cleanup(server.Close)
	r.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	r.write("password", "wrong")
	address := server.Listener.Addr().String()
	r.apply(
		staticJob("stranger", address, "scheme: https, scrape_interval: 500ms"),
		staticJob("app", address, "scheme: https, scrape_interval: 500ms, tls_config: {ca_file: ca.pem}, basic_auth: {username: u, password_file: password}"),
	)
	r.awaitError("stranger", "certificate")
	r.awaitError("app", "401")
	r.write("password", "right")
	r.awaitValue(`a{job="app"}`, 1)
}

func TestBadTLSFileFailsOnlyItsJobUntilItIsMended(t *testing.T) {
	r := newRig(t)
	server := httptest.NewTLSServer(textPage("a 1\n"))
	t.Cleanup(server.Close)
	secure := func(name, files string) string {
		return staticJob(name, server.Listener.Addr().String(), "scheme: https, scrape_interval: 500ms, tls_config: {"+files+"}")
	}
	plain := newSite(t, "a 1\n")
	r.apply(plain.job("plain", ""), secure("ca", "ca_file: ca.pem"))
	r.awaitValue(`a{job="plain"}`, 1)
	r.awaitError("ca", "ca.pem")
	r.awaitValue(`up{job="ca"}`, 0)
	if !strings.Contains(r.log.String(), "will fail until") {
		t.Errorf("the log lacks the job: %s", r.log.String())
	}

	r.write("ca.pem", "half written")
	r.apply(plain.job("renamed", ""), secure("ca", "ca_file: ca.pem"), secure("key", "cert_file: cert.pem, key_file: key.pem"))
	r.awaitValue(`a{job="renamed"}`, 1)
	r.awaitError("key", "cert.pem")
	r.awaitError("ca", "unable to use")

	r.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	r.awaitValue(`a{job="ca"}`, 1)
}

func TestRequestThroughProxy(t *testing.T) {
	r := newRig(t)
	target, proxy := newSite(t, "a 0\n"), newSite(t, "")
	var seen atomic.Pointer[http.Request]
	proxy.answer(func(w http.ResponseWriter, request *http.Request) {
		seen.Store(request)
		textPage("a 1\n")(w, request)
	})
	r.apply(target.job("app", "proxy_url: 'http://"+proxy.address+"', metrics_path: /m, params: {p: [x, z]}, authorization: {credentials: c},"+
		"http_headers: {X-Team: {values: [blue]}}, enable_compression: false, metric_name_escaping_scheme: dots,"+
		"scrape_protocols: [PrometheusProto, PrometheusText1.0.0, PrometheusText0.0.4],"+
		"relabel_configs: [{target_label: __scrape_interval__, replacement: 200ms}, {target_label: __scrape_timeout__, replacement: 150ms}]"))
	r.awaitMore("a", 2)
	r.awaitValue("a", 1)

	request := seen.Load()
	if got, want := request.URL.String(), "http://"+target.address+"/m?p=x&p=z"; got != want {
		t.Errorf("asked for %s, want %s", got, want)
	}
	for name, want := range map[string]string{
		"Accept": "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited;q=0.7," +
			"text/plain;version=1.0.0;escaping=dots;q=0.6,text/plain;version=0.0.4;q=0.5,*/*;q=0.4",
		"Accept-Encoding": "identity", "Authorization": "Bearer c", "X-Team": "blue", "X-Prometheus-Scrape-Timeout-Seconds": "0.15",
	} {
		if got := strings.Join(request.Header.Values(name), "|"); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestUnixSocketsDoNotShareConnections(t *testing.T) {
	r := newRig(t)
	dir, err := os.MkdirTemp("", "sock") // The path of a socket must be short.
	r.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	groups := ""
	for _, n := range []string{"1", "2"} {
		listener, err := net.Listen("unix", filepath.Join(dir, n))
		r.must(err)
		server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: textPage("a{page=\"" + n + "\"} 1\n")}}
		server.Start()
		t.Cleanup(server.Close)
		groups += "{targets: [localhost], labels: {socket: '" + n + "', __unix_socket__: '" + filepath.Join(dir, n) + "'}},"
	}
	r.apply("job_name: app, static_configs: [" + groups + "]")
	r.awaitMore(`a{socket="1",page="1"}`, 3)
	r.awaitMore(`a{socket="2",page="2"}`, 3)
	if found := r.series("a"); len(found) != 2 {
		t.Errorf("got %v", found)
	}
}

func TestCompression(t *testing.T) {
	for encoding, newWriter := range map[string]func(io.Writer) io.WriteCloser{
		"gzip": func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		"zstd": func(w io.Writer) io.WriteCloser {
			writer, _ := zstd.NewWriter(w, zstd.WithWindowSize(1<<20), zstd.WithEncoderConcurrency(1))
			return writer
		},
	} {
		t.Run(encoding, func(t *testing.T) {
			r := newRig(t)
			s := newSite(t, "")
			serve := func(page string, dropBytes int) {
				var zipped strings.Builder
				writer := newWriter(&zipped)
				_, _ = io.WriteString(writer, page)
				r.must(writer.Close())
				s.answer(func(w http.ResponseWriter, request *http.Request) {
					if strings.Contains(request.Header.Get("Accept-Encoding"), encoding) {
						w.Header().Set("Content-Encoding", encoding)
						textPage(zipped.String()[:zipped.Len()-dropBytes])(w, request)
					}
				})
			}
			serve(strings.Repeat("# padding\n", 5000)+"a 1\n", 0)
			r.apply(s.job("app", "body_size_limit: 64KB, extra_scrape_metrics: true"))
			r.awaitValue("a", 1)

			serve(strings.Repeat("# padding\n", 7000), 0)
			r.awaitError("app", "over 64KiB unzipped")
			r.awaitValue("scrape_body_size_bytes", -1)

			serve("a 2\n", 3)
			r.awaitError("app", "unexpected EOF")
			serve("a 3\n", 0)
			r.awaitValue("a", 3)
		})
	}
}

func TestSecretsStayOutOfErrorsAndLogs(t *testing.T) {
	r := newRig(t)
	dropping, redirecting := newSite(t, ""), newSite(t, "")
	dropping.answer(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	redirecting.answer(http.RedirectHandler("http://hunter2:hunter2@"+dropping.address+"/?key=hunter2", http.StatusFound).ServeHTTP)
	const logged = "scrape_failure_log_file: failures.json"
	r.apply(
		dropping.job("params", logged+", params: {key: [hunter2]}"),
		redirecting.job("redirect", logged),
		staticJob("userinfo", "u:hunter2@"+dropping.address, logged),
		staticJob("url", "http://u:hunter2@"+dropping.address, "relabel_configs: [{target_label: a, replacement: b}]"),
		"job_name: sd, http_sd_configs: [{url: 'http://"+dropping.address+"/?key=hunter2'}]",
	)
	shown := r.awaitError("params", dropping.address) + r.awaitError("redirect", dropping.address) + r.awaitError("userinfo", "basic_auth")
	r.awaitValue(`up{job="userinfo",instance="`+dropping.address+`"}`, 0)
	r.await("the errors of discovery", func() bool {
		return strings.Contains(r.log.String(), "Unable to refresh") && strings.Contains(r.log.String(), "target is invalid")
	})
	failures, err := os.ReadFile(filepath.Join(r.dir, "failures.json"))
	r.must(err)
	for line := range strings.Lines(shown + "\n" + r.log.String() + string(failures)) {
		if strings.Contains(line, "hunter2") {
			t.Errorf("leaked: %s", line)
		}
	}
}
