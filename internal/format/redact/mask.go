package redact

import (
	"regexp"
	"strings"
)

// masked is what net/url puts in the place of a password.
const masked = "xxxxx"

var (
	urlPassword     = regexp.MustCompile(`(://[^/\s:]*:)[^/\s]*@`)
	addressPassword = regexp.MustCompile(`^([^/\s:]*:)[^/\s]*@`)
	listedPassword  = regexp.MustCompile(`(?m)^( *- [^/\s:]*:)[^/\s]*@`)
	urlSetting      = regexp.MustCompile(`(?m)^[ -]*\w*url: .*$`)
	parameterValue  = regexp.MustCompile(`([?&][^=&]*=)[^&'"]*`)
)

// Passwords masks the password of every URL in a text, and leaves the rest as it is.
func Passwords(text string) string {
	if !strings.Contains(text, "@") {
		return text
	}
	return urlPassword.ReplaceAllString(text, "${1}"+masked+"@")
}

// Address masks the password of a target's address, which need not have a scheme.
func Address(address string) string {
	return addressPassword.ReplaceAllString(Passwords(address), "${1}"+masked+"@")
}

// Headers returns a copy of a headers setting, with each value shown as Prometheus shows a secret.
func Headers(headers map[string]string) map[string]string {
	hidden := make(map[string]string, len(headers))
	for name := range headers {
		hidden[name] = "<secret>"
	}
	return hidden
}

// Config masks, in a configuration as Prometheus prints it, the passwords of URLs and of listed
// addresses, and the parameters of settings that are URLs.
func Config(yaml string) string {
	yaml = listedPassword.ReplaceAllString(Passwords(yaml), "${1}"+masked+"@")
	return urlSetting.ReplaceAllStringFunc(yaml, func(line string) string {
		return parameterValue.ReplaceAllString(line, "${1}"+masked)
	})
}
