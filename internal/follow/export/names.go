package export

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/url"
	"strings"
)

// Namer names the destinations of one kind, in the order of the configuration.
type Namer map[string]int

// Name returns the given name or, if that is empty, one that only an edit of the address changes.
func (n Namer) Name(given, address string) string {
	if given != "" {
		return given
	}
	name := digest(publicURL(address))[:6]
	n[name]++
	if n[name] > 1 {
		return fmt.Sprintf("%s-%d", name, n[name])
	}
	return name
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}

// publicURL leaves out the parts of an address in which secrets are put.
func publicURL(address string) string {
	if u, err := url.Parse(address); err == nil && u.Host != "" {
		return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
	}
	address, _, _ = strings.Cut(address, "?")
	return address[strings.LastIndexByte(address, '@')+1:]
}
