package check

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	_ "github.com/prometheus/prometheus/discovery/http"
	"github.com/stretchr/testify/require"
)

func TestWhatTheServerCannotUse(t *testing.T) {
	expect(t, map[string]string{"main.yml": `global:
  query_log_file: gone/queries.log #! cannot write gone/queries.log
remote_write:
  - name: a
    url: /api/v1/write #! must begin with http://
  - url: http://localhost:1 #! secret ref
    basic_auth: {username: u, password_ref: vault}
remote_read:
  - url: me:hunter1@localhost/read #! must begin with http://
alerting:
  alertmanagers:
    - relabel_configs: [{action: labeldrop, regex: a}]
      static_configs:
        - targets:
            - localhost:1
            - http://localhost:2/ #! invalid after relabelling
scrape_configs:
  - job_name: files
    scrape_failure_log_file: . #! is a directory
    file_sd_configs: [{files: [targets/*.yml]}]
  - job_name: probes
    static_configs: [{targets: ["http://localhost/a"]}]
    relabel_configs: [{target_label: __address__, replacement: "localhost:1"}]
  - job_name: broken probes
    static_configs: [{targets: ["http://localhost/a"]}]
    relabel_configs:
      - target_label: __address__
        replacment: "localhost:1" #! no setting
`,
		"targets/a.yml": "- targets:\n  - a:1\n  - me:hunter2@b/metrics #! not a valid hostname\n- labels: {__scrape_interval__: soon}\n  targets: [c] #! scrape interval\n",
		"targets/b.yml": "- targets: a:1 #! expected a list\n- targets: [b]\n  label: {} #! no setting \"label\"\n",
		"targets/c.yml": "\ufeff- targets: [a]\r\n  labels: {port: 1}",
		"targets/d.yml": "",
	})
}

func TestTargetFilesInJSON(t *testing.T) {
	t.Chdir(t.TempDir())
	for text, want := range map[string]string{
		"[\r\n\t{\"targets\": [\"a:1\"]}\r\n]": "",
		"[\n{\"targets\": [\"a:1\"]},\n]":      "2: error: not valid JSON: no comma",
		"[\n{'targets': []}]":                  "2: error: not valid JSON: invalid character",
		"":                                     "1: error: not valid JSON: unexpected end",
		`{"targets": []}`:                      "1: error: expected a list of groups",
		"[{},\nnull]":                          "2: error: a group of targets is empty",
		"[{},\n{\"labels\": {\"port\": 1}}]":   "expected text in quotes, not this number",
		"[{},\n{\"target\": []}]":              `2: error: there is no setting "target"`,
		"[{\"targets\": [\"a\",\n\"http://b/metrics\"]}]": "2: error: the target is invalid",
		"\ufeff[]": "1: error: file discovery cannot read this encoding",
	} {
		require.NoError(t, os.WriteFile("t.json", []byte(text), 0o600))
		r := Config("main.yml", []byte("scrape_configs: [{job_name: a, file_sd_configs: [{files: [t.json]}]}]"), options)
		if want == "" {
			require.Empty(t, r.Findings)
			continue
		}
		require.Len(t, r.Findings, 1, text)
		require.Equal(t, "t.json", r.Findings[0].File)
		require.Contains(t, r.Findings[0].String(), want)
	}
}

func TestCheckSendsAndCreatesNothing(t *testing.T) {
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { requests.Add(1) }))
	defer server.Close()
	t.Setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", server.URL)
	expect(t, map[string]string{"main.yml": strings.ReplaceAll(`global: {query_log_file: new.log}
remote_write: [{url: "URL", sigv4: {region: a}}]
remote_read: [{url: "URL", oauth2: {client_id: a, client_secret: b, token_url: "URL"}}]
alerting: {alertmanagers: [{sigv4: {region: a}, http_sd_configs: [{url: "URL"}]}]}
scrape_configs: [{job_name: a, http_sd_configs: [{url: "URL"}]}]
onset: {otlp_export: [{name: a, endpoint: "URL"}]}
`, "URL", server.URL)})
	require.Zero(t, requests.Load())
	require.NoFileExists(t, "new.log")
}

// FuzzTargetFile holds the check to the verdict of discovery's decoders.
func FuzzTargetFile(f *testing.F) {
	for _, seed := range []string{"", "[,]", "[null]", "- ~", `[{"targets": [1]}]`, "a: b", "\ufeff[]", "[{}]x"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		for file, isJSON := range map[string]bool{"t.json": true, "t.yml": false} {
			r := &Report{}
			readTargetFile(r, file, saved)
			if _, err := decodeTargets(saved, isJSON); err != nil {
				require.NotZero(t, r.Errors(), err)
			}
		}
	})
}
