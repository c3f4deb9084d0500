package config

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestErrorsOfAFileAreInTheUsersTerms(t *testing.T) {
	for text, want := range map[string]string{
		"max_series: 5":         `line 1: there is no setting "max_series" here: it belongs under onset`,
		"global:\n  onset: {}":  `line 2: there is no setting "onset" here: it belongs at the top level of the main file`,
		"onset: {deltas: raw}":  `line 1: there is no setting "deltas" here: it belongs under onset.remote_write.NAME`,
		"global: {interval: 1}": `line 1: there is no setting "interval" here`,
		"a: 1\nrule_files: b":   `line 1: there is no setting "a" here; line 2: expected a list, not text`,
		"onset: {}\nonset: {}":  `line 2: "onset" is given twice`,

		"scrape_configs: [{job_name: a, process_start: true}]":           `line 1: there is no setting "process_start" here: it belongs under onset.scrape or onset.jobs.NAME`,
		"scrape_configs: [{job_name: a, static_configs: [{target: b}]}]": `line 1: there is no setting "target" here`,
		"scrape_configs: [{job_name: a, static_configs: [b]}]":           "line 1: expected a section of settings, not text",
		"global: {external_labels: {a: b, a: c}}":                        `line 1: "a" is given twice`,
		"global: {scrape_interval: {{ a }}}":                             "line 1: expected a single value, not a section",
	} {
		path := filepath.Join(writeFiles(t, map[string]string{"main.yml": text}), "main.yml")
		_, err := LoadFile(path, Defaults{}, nil)
		require.EqualError(t, err, path+": "+want, text)
	}
}
