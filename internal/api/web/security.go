package web

import (
	"fmt"
	"os"
	"strings"

	toolkit "github.com/prometheus/exporter-toolkit/web"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// Security is a checked web configuration file. The zero value is plain HTTP, open to all.
// Passwords and certificates are read again as they are used; whether TLS is on is fixed at start.
type Security struct {
	file                  string
	tls, http2, passwords bool
	// verifiesClients is set if client certificates are checked against an authority that the file names.
	verifiesClients bool
}

// LoadSecurity checks the file and its certificates. An empty path gives the zero Security.
func LoadSecurity(path string) (Security, error) {
	if path == "" {
		return Security{}, nil
	}
	if err := toolkit.Validate(path); err != nil {
		return Security{}, fmt.Errorf("%s: %w", path, yamlerror.Error(err, nil))
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return Security{}, err
	}
	c := toolkit.Config{HTTPConfig: toolkit.HTTPConfig{HTTP2: true}}
	if err := yaml.Unmarshal(text, &c); err != nil {
		return Security{}, fmt.Errorf("%s: %w", path, err)
	}
	t := c.TLSConfig
	return Security{
		file: path, tls: t.IsEnabled(), http2: c.HTTPConfig.HTTP2, passwords: len(c.Users) > 0,
		verifiesClients: (t.ClientCAs != "" || t.ClientCAsText != "") && strings.Contains(t.ClientAuth, "Verify"),
	}, nil
}

// Scheme returns "https" or "http".
func (s Security) Scheme() string {
	if s.tls {
		return "https"
	}
	return "http"
}

// NeedsCredentials reports whether a client needs a password or a certificate to trust.
func (s Security) NeedsCredentials() bool { return s.tls || s.passwords }

// NeedsPasswordOfAll reports whether there are passwords, and no certificate can stand in for one.
func (s Security) NeedsPasswordOfAll() bool { return s.passwords && !s.verifiesClients }
