package check

import (
	"os"
	"slices"
	"strconv"

	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/discovery/targetgroup"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/notifier"
	promscrape "github.com/prometheus/prometheus/scrape"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/config"
	"github.com/onset-metrics/onset/internal/format/redact"
)

// targetJudge returns why the server would not use a target, given its own labels and its group's.
type targetJudge func(own, group model.LabelSet) error

// checkTargets relabels the targets that are known without discovery: those of static_configs and of
// the files of file_sd_configs. loaded may be nil.
func (c *configChecker) checkTargets(loaded *config.Config) {
	jobs := map[string]*promconfig.ScrapeConfig{}
	var alertmanagers promconfig.AlertmanagerConfigs
	if loaded != nil {
		alertmanagers = loaded.Prometheus.AlertingConfig.AlertmanagerConfigs
		for _, job := range loaded.Jobs {
			jobs[job.JobName] = job.ScrapeConfig
		}
	}
	for _, entry := range c.root.get("scrape_configs").items() {
		var judge targetJudge
		name := entry.get("job_name")
		if name != nil && jobs[name.value.Value] != nil {
			judge = scrapeJudge(jobs[name.value.Value])
		}
		c.checkTargetsOf(entry, judge)
	}
	for i, entry := range c.root.get("alerting").get("alertmanagers").items() {
		var judge targetJudge
		if i < len(alertmanagers) {
			judge = alertmanagerJudge(alertmanagers[i])
		}
		c.checkTargetsOf(entry, judge)
	}
}

func scrapeJudge(job *promconfig.ScrapeConfig) targetJudge {
	builder := labels.NewBuilder(labels.EmptyLabels())
	return func(own, group model.LabelSet) error {
		_, err := promscrape.PopulateLabels(builder, job, own, group)
		return err
	}
}

func alertmanagerJudge(section *promconfig.AlertmanagerConfig) targetJudge {
	return func(own, group model.LabelSet) error {
		_, _, err := notifier.AlertmanagerFromGroup(&targetgroup.Group{Targets: []model.LabelSet{own}, Labels: group}, section)
		return err
	}
}

// checkTargetsOf checks a job or a section of Alertmanagers. With no judge it only reads the files.
func (c *configChecker) checkTargetsOf(entry *node, judge targetJudge) {
	if entry.get("relabel_configs").lostEntries() || slices.ContainsFunc(entry.children, isLostRelabelling) {
		judge = nil // The rule that was taken out may be the one that makes the targets valid.
	}
	for _, place := range entry.get("static_configs").items() {
		var group targetgroup.Group
		if yaml.Unmarshal(place.text(), &group) == nil {
			c.judgeGroup(&group, place, judge)
		}
	}
	if c.SyntaxOnly {
		return
	}
	for _, section := range entry.get("file_sd_configs").items() {
		for _, pattern := range section.get("files").items() {
			const required = false // Discovery waits for the files to appear.
			for _, path := range c.match(pattern, "file_sd_configs", required) {
				saved, err := os.ReadFile(path)
				if err != nil {
					c.report.add(pattern.finding("file_sd_configs: " + describeFileError(path, err)))
					continue
				}
				for _, found := range readTargetFile(c.report, path, saved) {
					c.judgeGroup(found.group, found.place, judge)
				}
			}
		}
	}
}

func isLostRelabelling(n *node) bool { return n.faulty && n.name() == "relabel_configs" }

// lostEntries reports whether the search for errors took out anything below n, which may be nil.
func (n *node) lostEntries() bool {
	return n != nil && slices.ContainsFunc(n.children, func(c *node) bool { return c.faulty || c.lostEntries() })
}

func (c *configChecker) judgeGroup(group *targetgroup.Group, place *node, judge targetJudge) {
	if judge == nil {
		return
	}
	targets := place.get("targets").items()
	for i, own := range group.Targets {
		err := judge(own, group.Labels)
		if err == nil {
			continue
		}
		c.invalidTargets++
		if c.invalidTargets > maxErrors {
			c.report.add(c.root.warning("only the first " + strconv.Itoa(maxErrors) + " invalid targets are listed"))
			return
		}
		at := place
		if len(targets) == len(group.Targets) {
			at = targets[i]
		}
		address := strconv.Quote(string(own[model.AddressLabel])) // It may hold a password.
		c.report.add(at.finding("the target is invalid after relabelling: " + redact.Settings(err.Error(), []byte(address))))
	}
}
