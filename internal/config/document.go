package config

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"

	promconfig "github.com/prometheus/prometheus/config"
	"go.yaml.in/yaml/v2"
	yamltree "go.yaml.in/yaml/v3"
)

// document is the main file, decoded.
type document struct {
	prometheus promconfig.Config
	onset      onsetSection

	text []byte
	// written is the file as plain maps, which tell a setting at its default from one left out.
	written any
}

// prometheusKeys has the fields of Prometheus's configuration but not its decoding method.
type prometheusKeys promconfig.Config

// topLevel is every key that the file may have.
type topLevel struct {
	Prometheus prometheusKeys `yaml:",inline"`
	Onset      onsetSection   `yaml:"onset"`
}

func decode(text []byte, logger *slog.Logger) (*document, error) {
	doc := &document{}
	if err := yaml.UnmarshalStrict(text, doc); err != nil {
		return nil, err
	}
	if err := yaml.Unmarshal(text, &doc.written); err != nil {
		return nil, err
	}
	if doc.written == nil { // An empty file never reaches UnmarshalYAML.
		doc.prometheus = promconfig.DefaultConfig
	}
	doc.text = text
	return doc, finish(&doc.prometheus, logger)
}

// UnmarshalYAML lets Prometheus set its defaults and run its checks around a decoding that knows
// one key more.
func (d *document) UnmarshalYAML(unmarshal func(any) error) error {
	return d.prometheus.UnmarshalYAML(func(any) error {
		file := topLevel{Prometheus: prometheusKeys(d.prometheus)}
		err := unmarshal(&file)
		d.prometheus, d.onset = promconfig.Config(file.Prometheus), file.Onset
		return err
	})
}

// finish has Prometheus's Load do what it does after decoding: expand environment variables in
// external labels, and check the OTLP naming against the validation scheme.
func finish(c *promconfig.Config, logger *slog.Logger) error {
	type section = map[string]any
	text, err := yaml.Marshal(section{
		"global": section{
			"external_labels":               c.GlobalConfig.ExternalLabels,
			"metric_name_validation_scheme": c.GlobalConfig.MetricNameValidationScheme,
		},
		"otlp": section{"translation_strategy": c.OTLPConfig.TranslationStrategy},
	})
	if err != nil {
		return err
	}
	finished, err := promconfig.Load(string(text), logger)
	if err != nil {
		return err
	}
	c.GlobalConfig.ExternalLabels = finished.GlobalConfig.ExternalLabels
	return nil
}

// value returns what the file has under a path of keys, or nil.
func (d *document) value(path ...string) any {
	value := d.written
	for _, key := range path {
		section, _ := value.(map[any]any)
		value = section[key]
	}
	return value
}

func (d *document) sets(path ...string) bool { return d.value(path...) != nil }

// errorAt names the place of a setting that decoded but is wrong. Behind an alias or a merge, the
// line is that of the last key on the way.
func (d *document) errorAt(err error, path ...string) error {
	err = fmt.Errorf("%s: %w", strings.Join(path, "."), err)
	var root yamltree.Node
	if yamltree.Unmarshal(d.text, &root) != nil || len(root.Content) == 0 {
		return err
	}
	node := root.Content[0]
	line := node.Line
	for _, name := range path {
		key, value := entry(node, name)
		if key == nil {
			break
		}
		node, line = value, key.Line
	}
	return fmt.Errorf("line %d: %w", line, err)
}

// entry finds a key of a mapping or, by its index from 0, an item of a list.
func entry(mapping *yamltree.Node, name string) (key, value *yamltree.Node) {
	if mapping.Kind == yamltree.SequenceNode {
		if i, err := strconv.Atoi(name); err == nil && i >= 0 && i < len(mapping.Content) {
			return mapping.Content[i], mapping.Content[i]
		}
		return nil, nil
	}
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == name {
			return mapping.Content[i], mapping.Content[i+1]
		}
	}
	return nil, nil
}
