package check

import (
	"path/filepath"
	"slices"
	"strings"

	commonconfig "github.com/prometheus/common/config"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/redact"
)

// clientLists are the lists, besides those of discovery, whose entries have the settings of an HTTP client.
var clientLists = []string{"scrape_configs", "remote_write", "remote_read", "alertmanagers", "otlp_export"}

func holdsClient(n *node) bool {
	if n.key != nil || n.parent == nil {
		return false
	}
	return slices.Contains(clientLists, n.parent.name()) || strings.HasSuffix(n.parent.name(), "_sd_configs")
}

// checkClient builds an entry's HTTP client as the server does, which sends nothing. It leaves out
// sigv4, azuread and google_iam, since building those asks the cloud's servers for credentials.
func checkClient(r *Report, entry *node) {
	var settings commonconfig.HTTPClientConfig
	if yaml.Unmarshal(entry.text(), &settings) != nil {
		return // Whether the entry can be decoded is for the loader to say.
	}
	settings.TLSConfig = commonconfig.TLSConfig{} // checkTLS gives its errors their own line.
	if _, err := commonconfig.NewClientFromConfig(settings, "check"); err != nil {
		r.add(entry.finding(entry.parent.name() + ": " + redact.Settings(err.Error(), entry.text())))
	}
}

func checkTLS(r *Report, section *node) {
	readable := true
	for _, name := range []string{"ca_file", "cert_file", "key_file"} {
		readable = checkReadable(r, section.get(name), name) && readable
	}
	var settings commonconfig.TLSConfig
	if !readable || yaml.Unmarshal(section.text(), &settings) != nil {
		return
	}
	settings.SetDirectory(filepath.Dir(section.file))
	if _, err := commonconfig.NewTLSConfig(&settings); err != nil {
		r.add(section.finding("tls_config: " + redact.Settings(err.Error(), section.text())))
	}
}
