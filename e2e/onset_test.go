package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const anyPort = "127.0.0.1:0"

// onset is a server under test. After kill or stop, start runs it again on the same folder and ports.
type onset struct {
	*process
	t *testing.T

	dir, dataDir, configFile string
	flags, environment       []string
	// addresses has an entry for each port to open: "web", and maybe others of addressFlags.
	// Each is anyPort until the first start.
	addresses map[string]string

	// These say how to reach the web port. Set them before start.
	scheme, prefix, user, password string
	client                         *http.Client
}

var addressFlags = map[string]string{"web": "--web.listen-address", "otlp-grpc": "--otlp.grpc-address", "statsd": "--statsd.address", "thanos": "--thanos.grpc-address"}

// newOnset prepares a server with this configuration file and these further flags.
func newOnset(t *testing.T, config string, flags ...string) *onset {
	t.Helper()
	dir := t.TempDir()
	o := &onset{
		t: t, dir: dir, dataDir: filepath.Join(dir, "data"), configFile: filepath.Join(dir, "config.yml"),
		flags: flags, addresses: map[string]string{"web": anyPort},
		scheme: "http", client: &http.Client{Timeout: patience, Transport: &http.Transport{}},
	}
	writeFile(t, o.configFile, config)
	return o
}

// startOnset returns a server that is ready.
func startOnset(t *testing.T, config string, flags ...string) *onset {
	t.Helper()
	o := newOnset(t, config, flags...)
	o.start()
	return o
}

// start runs the server and waits until it is ready.
func (o *onset) start() {
	o.t.Helper()
	o.launch()
	o.awaitReady()
}

// launch runs the server and does not wait.
func (o *onset) launch() {
	o.t.Helper()
	args := []string{"--config.file=" + o.configFile, "--storage.tsdb.path=" + o.dataDir, "--scrape.discovery-reload-interval=100ms"}
	for port, address := range o.addresses {
		args = append(args, addressFlags[port]+"="+address)
	}
	o.launchWith(slices.Concat(args, o.flags)...)
}

// launchWith runs the server with exactly these arguments.
func (o *onset) launchWith(args ...string) {
	o.t.Helper()
	o.client.CloseIdleConnections()
	cmd := exec.Command(binary(), args...)
	cmd.Dir = o.dir
	cmd.Env = append(cmd.Environ(), o.environment...)
	o.process = spawn(o.t, cmd)
}

// awaitReady learns the ports from the server's own log, so that a test never talks to a stranger.
func (o *onset) awaitReady() {
	o.t.Helper()
	for port := range o.addresses {
		o.addresses[port] = o.awaitLog(`msg="Listening on" component=` + port + ` address=(\S+)\s`)
	}
	o.awaitLog(`msg="Onset is ready"`)
}

// url returns the address of a route.
func (o *onset) url(path string) string {
	return o.scheme + "://" + o.addresses["web"] + o.prefix + path
}

// reply is an HTTP response, read whole.
type reply struct {
	status int
	header http.Header
	body   string
}

// try sends a request. Headers are names and values in turn.
func (o *onset) try(method, path string, body []byte, headers ...string) (reply, error) {
	req, err := http.NewRequest(method, o.url(path), bytes.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	if o.user != "" {
		req.SetBasicAuth(o.user, o.password)
	}
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := o.client.Do(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, resp.Header, string(text)}, err
}

// expect sends a request with no body, and checks the status and that the reply holds each text.
func (o *onset) expect(method, path string, status int, texts ...string) reply {
	o.t.Helper()
	r, err := o.try(method, path, nil)
	must(o.t, err)
	if r.status != status {
		o.t.Fatalf("%s %s: status %d, want %d: %.500s", method, path, r.status, status, r.body)
	}
	for _, text := range texts {
		if !strings.Contains(r.body, text) {
			o.t.Fatalf("%s %s: the reply lacks %q: %.2000s", method, path, text, r.body)
		}
	}
	return r
}

// get is expect for a GET that must succeed.
func (o *onset) get(path string, texts ...string) string {
	o.t.Helper()
	return o.expect(http.MethodGet, path, http.StatusOK, texts...).body
}

// awaitReply waits until a GET's reply holds the text.
func (o *onset) awaitReply(path, text string) {
	o.t.Helper()
	eventually(o.t, func() error {
		r, err := o.try(http.MethodGet, path, nil)
		if err == nil && !strings.Contains(r.body, text) {
			err = fmt.Errorf("GET %s: the reply lacks %q: %.2000s", path, text, r.body)
		}
		return err
	})
}

// reconfigure replaces the configuration file and does not reload it.
func (o *onset) reconfigure(config string) {
	o.t.Helper()
	writeFile(o.t, o.configFile, config)
}
