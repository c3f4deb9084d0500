package config

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestPoliciesForStarts(t *testing.T) {
	loadText := func(onset string) (*Config, error) {
		return Load([]byte("scrape_configs: [{job_name: a}, {job_name: b}]\nonset:\n"+onset), ".", Defaults{}, nil)
	}
	c, err := loadText("  scrape: {starts: ignore}\n  jobs: {b: {starts: trust}}\n  starts: [{match: 'x{job=\"c\"}', policy: weigh}]\n")
	require.NoError(t, err)
	require.Equal(t, []metric.StartPolicy{metric.Ignore, metric.Trust}, []metric.StartPolicy{c.Jobs[0].Starts.Policy, c.Jobs[1].Starts.Policy})
	require.Len(t, c.Onset.StartRules[0].Matchers, 2)
	require.Equal(t, metric.Weigh, c.Onset.StartRules[0].Policy)

	for text, want := range map[string]string{
		"  jobs:\n    a:\n      starts: believe\n":                                  `line 5: onset.jobs.a.starts: unknown way to take starts "believe"`,
		"  starts:\n  - {match: x, policy: trust}\n  - {match: x}\n":                "line 5: onset.starts.1: an entry needs match",
		"  starts:\n  - policy: trust\n    match: rate(x[5m])\n":                    "line 5: onset.starts.0.match: expected a selector",
		"  starts:\n  - {match: x, policy: trust}\n  - {match: x, policy: Trust}\n": "line 5: onset.starts.1.policy: unknown way",
	} {
		_, err := loadText(text)
		require.ErrorContains(t, err, want)
	}
}
