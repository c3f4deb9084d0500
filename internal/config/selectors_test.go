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

func TestLimitsOnSelectors(t *testing.T) {
	loadText := func(entries string) (*Config, error) {
		return Load([]byte("onset:\n  series_limits:\n"+entries), ".", Defaults{}, nil)
	}
	c, err := loadText("  - {match: '{job=\"a\"}', max_series: 5}\n  - {match: x, max_series: 7}\n")
	require.NoError(t, err)
	require.Len(t, c.Onset.SeriesLimits, 2)
	require.Equal(t, `job="a"`, c.Onset.SeriesLimits[0].Matchers[0].String())
	require.Equal(t, 7, c.Onset.SeriesLimits[1].MaxSeries)

	for text, want := range map[string]string{
		"  - {match: x}\n":                                               "line 3: onset.series_limits.0: an entry needs match",
		"  - {match: x, max_series: -1}\n":                               "line 3: onset.series_limits.0: an entry needs match",
		"  - max_series: 1\n    match: job=a\n":                          "line 4: onset.series_limits.0.match: expected a selector",
		"  - {match: x, max_series: 1}\n  - {match: x, max_series: 2}\n": "line 4: onset.series_limits.1.match: an earlier entry",
	} {
		_, err := loadText(text)
		require.ErrorContains(t, err, want)
	}
}
