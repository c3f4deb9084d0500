package check

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	commonconfig "github.com/prometheus/common/config"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/redact"
)

var (
	// freeSections have keys of the user's own choosing.
	freeSections = []string{"labels", "external_labels", "params", "endpoint_params", "headers", "proxy_connect_header", "claims", "node_meta"}
	// writtenFiles are made by the server.
	writtenFiles = []string{"query_log_file", "scrape_failure_log_file"}
)

// checkNamedFiles looks for certificates, keys, passwords and lists of targets.
func (c *configChecker) checkNamedFiles() {
	c.root.walk(func(n *node) bool {
		switch name := n.name(); {
		case n.faulty || slices.Contains(freeSections, name):
			return false
		case name == "tls_config":
			c.checkTLS(n)
			return false
		case name == "files" && n.parent.parent != nil && n.parent.parent.name() == "http_headers":
			for _, item := range n.items() {
				c.checkReadable(item, "http_headers")
			}
		case name == "file_sd_configs":
			for _, section := range n.items() {
				for _, pattern := range section.get("files").items() {
					c.match(pattern, name, false) // Discovery waits for them to appear.
				}
			}
		case strings.HasSuffix(name, "_file") && !slices.Contains(writtenFiles, name):
			c.checkReadable(n, name)
		}
		return true
	})
}

func (c *configChecker) checkReadable(n *node, setting string) bool {
	if n == nil || n.value.Value == "" || n.value.Tag == "!!null" {
		return true
	}
	if info, err := os.Stat(n.path()); err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return true // Opening a pipe would wait for its writer.
	}
	file, err := os.Open(n.path())
	if err == nil {
		defer file.Close()
		_, err = file.Read(make([]byte, 1))
	}
	if err == nil || errors.Is(err, io.EOF) {
		return true
	}
	// The value is not shown: a secret is easily put where the name of its file belongs.
	c.report.add(n.finding(setting + ": " + describeFileError("the file", err)))
	return false
}

func (c *configChecker) checkTLS(section *node) {
	readable := true
	for _, name := range []string{"ca_file", "cert_file", "key_file"} {
		readable = c.checkReadable(section.get(name), name) && readable
	}
	var settings commonconfig.TLSConfig
	if !readable || yaml.Unmarshal(section.text(), &settings) != nil {
		return
	}
	settings.SetDirectory(filepath.Dir(section.file))
	if _, err := commonconfig.NewTLSConfig(&settings); err != nil {
		c.report.add(section.finding("tls_config: " + redact.Settings(err.Error(), section.text())))
	}
}
