package check

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/promql/parser"
	"go.yaml.in/yaml/v3"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// ConfigOptions are the server's flags that bear on a configuration, and how far to check it.
type ConfigOptions struct {
	Parser parser.Parser
	Agent  bool
	// SyntaxOnly checks the main file alone, and opens none that it names.
	SyntaxOnly bool
}

type configChecker struct {
	ConfigOptions
	report *Report
	root   *node

	invalidTargets int
}

// Config checks the content of a configuration file and the files that it names, whose paths are
// relative to its folder. It uses no network, starts no discovery and writes nothing.
func Config(file string, saved []byte, o ConfigOptions) *Report {
	c := configChecker{ConfigOptions: o, report: &Report{File: file}}
	text, root := readYAML(c.report, file, saved)
	c.root = root
	if root == nil {
		return c.report
	}
	loaded, err := c.load(text)
	if !o.SyntaxOnly {
		c.includeJobs()
	}
	if err != nil {
		loaded = c.findErrors(err)
	}
	c.checkTargets(loaded)

	rules := ruleChecker{parser: o.Parser, names: model.UTF8Validation}
	if loaded != nil {
		rules.names = loaded.Prometheus.GlobalConfig.MetricNameValidationScheme
		for _, unused := range loaded.Unused() {
			c.report.add(root.nearest(strings.Split(unused.Setting, ".")).warning(unused.Setting + " has no effect: " + unused.Why))
		}
	}
	contents := "the files that it names were not read"
	if !o.SyntaxOnly {
		c.checkNamedFiles()
		ruleCount := 0
		c.readListed(root.get("rule_files"), func(path string, saved []byte) { ruleCount += rules.check(c.report, path, saved) })
		contents = count(ruleCount, "rule")
	}
	if loaded != nil {
		c.report.Summary = count(len(loaded.Jobs), "job") + ", " + contents
	}
	c.report.sort()
	return c.report
}

func (c *configChecker) load(text []byte) (*config.Config, error) {
	return config.Load(text, filepath.Dir(c.report.File), config.Defaults{Agent: c.Agent, MainFileOnly: c.SyntaxOnly}, nil)
}

// findErrors explains why the file did not load, and returns what is left of it, or nil.
func (c *configChecker) findErrors(cause error) (rest *config.Config) {
	whole, nameJob := c.root.text(), standIn("scrape_configs", "job_name")
	s := search{
		root: c.root, named: c.viewSettingIn,
		mend: func(culprit *node) bool { return dropView(culprit) || nameJob(culprit) },
		show: func(culprit *node, message string) string {
			return redact.Settings(reword(culprit, message, config.HomeOf), whole)
		},
		judge: func(text []byte) []string {
			_, err := c.load(text)
			return messagesOf(err)
		},
	}
	s.run(c.report)
	if c.report.Errors() == 0 {
		c.report.add(c.root.finding(s.show(c.root, messagesOf(cause)[0])))
	}
	rest, _ = c.load(c.root.text()) // If the search gave up, there is nothing to warn about.
	return rest
}

// includeJobs moves the jobs of scrape_config_files into the main tree. Each remembers its file.
func (c *configChecker) includeJobs() {
	list := c.root.get("scrape_config_files")
	c.readListed(list, func(path string, saved []byte) {
		_, included := readYAML(c.report, path, saved)
		if included == nil || included.value.Tag == "!!null" {
			return
		}
		if !included.isMapping() {
			c.report.add(included.finding("expected the key scrape_configs, with the list of jobs under it"))
			return
		}
		for _, entry := range included.children {
			switch {
			case entry.name() != "scrape_configs":
				c.report.add(entry.finding(describeStrayKey(entry.name())))
			case entry != included.get("scrape_configs"):
				c.report.add(entry.finding(`"scrape_configs" is given twice`))
			case entry.value.Kind != yaml.SequenceNode && entry.value.Tag != "!!null":
				c.report.add(entry.finding("scrape_configs: expected a list"))
			default:
				c.adopt(entry.items())
			}
		}
	})
	for _, pattern := range list.items() {
		pattern.hidden = pattern.value.Kind == yaml.ScalarNode
	}
}

func describeStrayKey(key string) string {
	if config.HomeOf(key) != "" {
		return yamlerror.NoSuchSetting(key, config.HomeOf)
	}
	return fmt.Sprintf("an included file may have only scrape_configs, not %.40q", key)
}

func (c *configChecker) adopt(jobs []*node) {
	list := c.root.get("scrape_configs")
	if list == nil {
		list = c.root.addChild("scrape_configs", &yaml.Node{Kind: yaml.SequenceNode})
	} else if list.value.Tag == "!!null" {
		list.value = &yaml.Node{Kind: yaml.SequenceNode}
	}
	if list.value.Kind != yaml.SequenceNode {
		return
	}
	for _, job := range jobs {
		job.parent, list.children = list, append(list.children, job)
	}
}

// readListed reads, once each, the files that a list of patterns matches.
func (c *configChecker) readListed(list *node, use func(path string, saved []byte)) {
	seen := map[string]bool{}
	for _, pattern := range list.items() {
		for _, path := range c.match(pattern, list.name(), true) {
			saved, err := os.ReadFile(path)
			if err != nil {
				c.report.add(pattern.finding(list.name() + ": " + describeFileError(path, err)))
			} else if !seen[path] {
				use(path, saved)
			}
			seen[path] = true
		}
	}
}

// match returns a plain name as it is if the file is required, so that reading it fails.
func (c *configChecker) match(pattern *node, setting string, required bool) []string {
	if pattern.value.Kind != yaml.ScalarNode || pattern.value.Value == "" {
		return nil
	}
	paths, err := filepath.Glob(pattern.path())
	switch {
	case err != nil:
		c.report.add(pattern.finding(fmt.Sprintf("%s: %q: %v", setting, pattern.value.Value, err)))
	case len(paths) > 0:
	case required && !strings.ContainsAny(pattern.value.Value, "*?["):
		return []string{pattern.path()}
	default:
		c.report.add(pattern.warning(fmt.Sprintf("%s: no file matches %s", setting, pattern.path())))
	}
	return paths
}

// path is the node's value as a path.
func (n *node) path() string {
	if filepath.IsAbs(n.value.Value) {
		return n.value.Value
	}
	return filepath.Join(filepath.Dir(n.file), n.value.Value)
}

// nearest follows keys as far as it can, in a list through the first item that has the next one.
func (n *node) nearest(keys []string) *node {
	for _, key := range keys {
		next := n.get(key)
		for _, item := range n.items() {
			if next == nil {
				next = item.get(key)
			}
		}
		if next == nil {
			break
		}
		n = next
	}
	return n
}
