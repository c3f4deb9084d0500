package check

import (
	"strings"

	toolkit "github.com/prometheus/exporter-toolkit/web"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/api/web"
	"github.com/onset-metrics/onset/internal/format/redact"
)

// WebConfig checks a file for --web.config.file, and the certificates and keys that it names.
// The file must be on disk, since the server's loader reads it again.
func WebConfig(file string, saved []byte) *Report {
	r := &Report{File: file}
	text, root := readYAML(r, file, saved)
	if root == nil {
		return r
	}
	// The loader takes only a path, so the search for lines has to make do with its decoding.
	s := search{
		root:  root,
		judge: func(text []byte) []string { return messagesOf(decodeWebConfig(text)) },
		show: func(culprit *node, message string) string {
			return redact.Settings(rewordPlainly(culprit, message), text)
		},
	}
	s.run(r)
	for _, name := range []string{"cert_file", "key_file", "client_ca_file"} {
		checkReadable(r, root.get("tls_server_config").get(name), name)
	}
	if r.Errors() == 0 {
		security, err := web.LoadSecurity(file)
		switch {
		case err == nil:
			r.Summary = strings.ToUpper(security.Scheme()) + ", " + count(countUsers(text), "user")
		case decodeWebConfig(saved) != nil && decodeWebConfig(text) == nil:
			r.add(root.finding("the server cannot read this encoding; save the file as UTF-8"))
		default:
			r.add(placeWebError(root, redact.Settings(strings.TrimPrefix(err.Error(), file+": "), text)))
		}
	}
	r.sort()
	return r
}

func decodeWebConfig(text []byte) error { return yaml.UnmarshalStrict(text, new(toolkit.Config)) }

func countUsers(text []byte) int {
	var settings toolkit.Config
	_ = yaml.Unmarshal(text, &settings) // The loader has taken it.
	return len(settings.Users)
}

// placeWebError finds the section that an error of the loader is about.
func placeWebError(root *node, message string) Finding {
	switch {
	case strings.Contains(message, "bcrypt"), strings.HasPrefix(message, "strconv."):
		// The library's words quote a part of the password.
		return root.nearest([]string{"basic_auth_users"}).finding("basic_auth_users: each password must be a bcrypt hash, as htpasswd -nB writes it")
	case strings.HasPrefix(message, "HTTP header"), strings.HasPrefix(message, "invalid value for"):
		return root.nearest([]string{"http_server_config", "headers"}).finding(message)
	}
	return root.nearest([]string{"tls_server_config"}).finding(message)
}
