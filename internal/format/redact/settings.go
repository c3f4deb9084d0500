package redact

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const secretKeyEnd = `(?:password|secrets?|token|credentials|key|headers?|params)`

var (
	secretKey = regexp.MustCompile(`(?i)` + secretKeyEnd + `$`)
	// A secret that begins with a star and has no quotes is read as an alias.
	secretAlias = regexp.MustCompile(`(?i)` + secretKeyEnd + `: +\*([\w-]+)`)

	// These are the places where a decoder quotes what it could not read.
	quotedValue  = regexp.MustCompile("(?s)(cannot (?:unmarshal|decode) !!\\w+) `.*?` (into|as a) ")
	joinedValue  = regexp.MustCompile(`(field [^\s:=]*)[\s:=].*( not found in type )`)
	malformedURL = regexp.MustCompile(`(?s)parse ".*": .*`)
)

// Settings takes the secrets of a YAML document out of a message about that document.
func Settings(message string, document []byte) string {
	message = quotedValue.ReplaceAllString(message, "$1 $2 ")
	message = joinedValue.ReplaceAllString(message, "$1$2")
	message = malformedURL.ReplaceAllString(message, "the URL is malformed")
	for _, secret := range secretsIn(document) {
		message = strings.ReplaceAll(message, secret, "<secret>")
	}
	return Text(message)
}

// SettingsError is Settings for an error. The result matches the same causes.
func SettingsError(err error, document []byte) error {
	if err == nil {
		return nil
	}
	return redactedError{text: Settings(err.Error(), document), cause: err}
}

// secretsIn lists the values that no message may show, the longest first.
func secretsIn(document []byte) (secrets []string) {
	add := func(secret string) {
		// Shorter ones would blot out ordinary words.
		if quoted := strconv.Quote(secret); len(secret) >= 4 {
			secrets = append(secrets, secret, quoted[1:len(quoted)-1])
		}
	}
	var walk func(n *yaml.Node, isSecret bool)
	walk = func(n *yaml.Node, isSecret bool) {
		if n.Kind == yaml.AliasNode && n.Alias.Kind == yaml.ScalarNode {
			n = n.Alias
		}
		// An address may have a password without having a scheme.
		if at := strings.LastIndexByte(n.Value, '@'); isSecret {
			add(n.Value)
		} else if at > 0 && strings.Contains(n.Value[:at], ":") {
			add(n.Value[:at])
		}
		for i, child := range n.Content {
			if n.Kind != yaml.MappingNode {
				walk(child, isSecret)
			} else if i%2 == 1 {
				key := n.Content[i-1].Value
				walk(child, key != "files" && (isSecret || secretKey.MatchString(key)))
			}
		}
	}
	var root yaml.Node
	if yaml.Unmarshal(document, &root) == nil {
		walk(&root, false)
	} else {
		for _, match := range secretAlias.FindAllSubmatch(document, -1) {
			add(string(match[1]))
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	return secrets
}
