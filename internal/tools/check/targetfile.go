package check

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/prometheus/prometheus/discovery/targetgroup"
	yaml2 "go.yaml.in/yaml/v2"
	"go.yaml.in/yaml/v3"

	"github.com/onset-metrics/onset/internal/format/textfile"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

const emptyGroup = "a group of targets is empty"

// placedGroup is a group of targets with the node that it was read from.
type placedGroup struct {
	group *targetgroup.Group
	place *node
}

// readTargetFile returns the groups of a file of file_sd_configs, or reports why discovery would not take it.
func readTargetFile(r *Report, file string, saved []byte) []placedGroup {
	text, err := textfile.CleanUTF8(saved)
	if err != nil {
		r.add(findingOf(file, err))
		return nil
	}
	isJSON := strings.EqualFold(filepath.Ext(file), ".json")
	groups, err := decodeTargets(text, isJSON)
	if err != nil {
		if isJSON {
			explainJSONTargets(r, file, text, err)
		} else {
			explainYAMLTargets(r, file, text, err)
		}
		return nil
	}
	// Discovery is Prometheus's own, and gets the bytes as they were saved.
	if _, err := decodeTargets(saved, isJSON); err != nil {
		r.add(Finding{File: file, Line: 1, Message: "file discovery cannot read this encoding; save the file as UTF-8 with no byte-order mark"})
	}
	placed := make([]placedGroup, len(groups))
	for i, place := range placesOfGroups(file, text, len(groups)) {
		placed[i] = placedGroup{groups[i], place}
	}
	return placed
}

// decodeTargets uses the decoders of file discovery, which itself cannot be called without starting it.
func decodeTargets(text []byte, isJSON bool) ([]*targetgroup.Group, error) {
	decode := yaml2.UnmarshalStrict
	if isJSON {
		decode = json.Unmarshal
	}
	var groups []*targetgroup.Group
	if err := decode(text, &groups); err != nil {
		return nil, err
	}
	if slices.Contains(groups, nil) {
		return nil, errors.New(emptyGroup)
	}
	return groups, nil
}

// placesOfGroups returns n nodes. They have no line in the rare JSON that is not also YAML.
func placesOfGroups(file string, text []byte, n int) []*node {
	root, fault := parseTree(file, text)
	if fault == nil && len(root.items()) == n {
		return root.items()
	}
	return slices.Repeat([]*node{{file: file, value: new(yaml.Node)}}, n)
}

func explainYAMLTargets(r *Report, file string, text []byte, cause error) {
	root, fault := parseTree(file, text)
	if fault != nil {
		r.add(*fault)
		return
	}
	s := search{root: root, show: rewordPlainly, judge: func(text []byte) []string {
		_, err := decodeTargets(text, false)
		return messagesOf(err)
	}}
	s.explain(r, messagesOf(cause)[0])
}

func explainJSONTargets(r *Report, file string, text []byte, cause error) {
	if syntax, ok := errors.AsType[*json.SyntaxError](cause); ok {
		before := text[:max(syntax.Offset-1, 0)]
		message := "not valid JSON: " + syntax.Error()
		if bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")) && bytes.ContainsAny(text[len(before):syntax.Offset], "]}") {
			message = "not valid JSON: no comma may come before a closing bracket"
			before = bytes.TrimRight(before, " \t\n")
		}
		r.add(Finding{File: file, Line: bytes.Count(before, []byte("\n")) + 1, Message: message})
		return
	}
	var groups []json.RawMessage
	if json.Unmarshal(text, &groups) != nil {
		r.add(Finding{File: file, Line: 1, Message: "expected a list of groups, each with targets and labels"})
		return
	}
	found := 0
	for i, place := range placesOfGroups(file, text, len(groups)) {
		_, err := decodeTargets(fmt.Appendf(nil, "[%s]", groups[i]), true)
		if err != nil && found < maxErrors {
			found++
			r.add(place.finding(describeJSONError(err)))
		}
	}
}

func describeJSONError(err error) string {
	if key, isUnknown := strings.CutPrefix(err.Error(), "json: unknown field "); isUnknown {
		return yamlerror.NoSuchSetting(strings.Trim(key, `"`), nil)
	}
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err.Error()
	}
	expected := "an object"
	switch mismatch.Type.Kind() {
	case reflect.String:
		expected = "text in quotes"
	case reflect.Slice:
		expected = "a list"
	}
	message := "expected " + expected + ", not this " + mismatch.Value
	if mismatch.Field == "" {
		return message
	}
	return mismatch.Field + ": " + message
}
