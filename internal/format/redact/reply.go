package redact

import (
	"net/http"
	"slices"
	"strings"
)

// shortestSecret spares values such as a tenant's number, which would blot out ordinary words.
const shortestSecret = 6

var publicHeaders = []string{"Accept-Encoding", "Content-Encoding", "Content-Type", "User-Agent"}

// Reply takes out of a server's words what they quote of the credentials, headers and parameters
// of a request. It goes by what was sent, to cover those from files and token servers.
func Reply(text string, sent *http.Request) string {
	_, password, _ := sent.BasicAuth()
	secrets := []string{password, sent.URL.RawQuery}
	for _, values := range sent.URL.Query() {
		secrets = append(secrets, values...)
	}
	for name, values := range sent.Header {
		if slices.Contains(publicHeaders, name) {
			continue
		}
		for _, value := range values {
			secrets = append(secrets, value[strings.LastIndexByte(value, ' ')+1:])
		}
	}
	// The longest go first, in case one holds another.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	for _, secret := range secrets {
		if len(secret) >= shortestSecret {
			text = strings.ReplaceAll(text, secret, "<secret>")
		}
	}
	return text
}
