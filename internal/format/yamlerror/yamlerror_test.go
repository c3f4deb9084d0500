package yamlerror

import (
	"testing"

	"github.com/stretchr/testify/require"
	yaml2 "go.yaml.in/yaml/v2"
	yaml3 "go.yaml.in/yaml/v3"
)

func TestBothDecodersAreReworded(t *testing.T) {
	type settings struct {
		On     bool
		Labels map[string]string
		Free   any
	}
	for text, want := range map[string]string{
		"on: [a]":                     "line 1: expected true or false, not a list",
		"labels: \"hun\\nter\"":       "line 1: expected a section of settings, not text",
		"labels:\n  a: b\n  a: c":     `line 3: "a" is given twice`,
		"on: {}\nlabels: {a: [b, c]}": "line 1: expected true or false, not a section; line 2: expected a single value, not a list",
		"free: {{ a }}":               ComplexKey,
	} {
		require.EqualError(t, Error(yaml2.UnmarshalStrict([]byte(text), new(settings)), nil), want)
		require.EqualError(t, Error(yaml3.Unmarshal([]byte(text), new(settings)), nil), want)
	}
}
