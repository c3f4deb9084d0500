package config

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestUnusableRemotesAreRefused(t *testing.T) {
	const badURL = "the url must begin with http:// or https:// and a host"
	for _, section := range []string{"remote_write", "remote_read"} {
		for entries, want := range map[string]string{
			"{url: /api/v1/write}":                      "entry 1: " + badURL,
			"{url: 'http://a'}, {url: 'me:hunter2@b/'}": "entry 2: " + badURL,
			"{url: 'https:///write'}":                   "entry 1: " + badURL,
			"{url: 'http://a'}, {url: 'http://a'}":      "entries 1 and 2 are the same",
		} {
			_, err := Load([]byte(section+": ["+entries+"]"), "", Defaults{}, nil)
			require.EqualError(t, err, "line 1: "+section+": "+want)
		}
	}
}
