package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/prometheus/common/model"
	"go.yaml.in/yaml/v2"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Counting returns a client whose queries count in a mode of --query.increase, whatever the server's own.
func (c *Client) Counting(mode string) *Client {
	counting := *c
	counting.increase = mode
	return &counting
}

// Result decodes the result of a query into one of the types of Prometheus's model package.
func (r *Reply) Result(into any) error {
	if err := json.Unmarshal(r.Data, &struct{ Result any }{into}); err != nil {
		return fmt.Errorf("the reply is no result of a query: %w", err)
	}
	return nil
}

func (c *Client) get(ctx context.Context, route string, parameters url.Values, data any) error {
	reply, err := c.call(ctx, http.MethodGet, route, parameters)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(reply.Data, data); err != nil {
		return fmt.Errorf("the reply of %s cannot be read: %w", route, err)
	}
	return nil
}

// StoredPeriod returns the times from the server's oldest sample to its newest.
func (c *Client) StoredPeriod(ctx context.Context) (metric.Period, error) {
	type bounds struct{ MinTime, MaxTime int64 }
	var stored struct {
		HeadStats bounds
		Blocks    []bounds
	}
	// The head comes first, so that a flush between the two calls hides nothing.
	for _, route := range []string{"status/tsdb", "status/tsdb/blocks"} {
		if err := c.get(ctx, route, nil, &stored); err != nil {
			return metric.NoTime(), err
		}
	}
	period := metric.During(stored.HeadStats.MinTime, stored.HeadStats.MaxTime)
	for _, block := range stored.Blocks {
		period = period.Union(metric.During(block.MinTime, block.MaxTime-1))
	}
	return period, nil
}

// MetricNames returns the names of the metrics that have samples in a period.
func (c *Client) MetricNames(ctx context.Context, start, end time.Time) (names []string, err error) {
	err = c.get(ctx, "label/__name__/values", url.Values{"start": {timeParameter(start)}, "end": {timeParameter(end)}}, &names)
	return names, err
}

// RuleSettings are the global settings of a server that bear on rules.
type RuleSettings struct {
	Interval       model.Duration    `yaml:"evaluation_interval"`
	QueryOffset    model.Duration    `yaml:"rule_query_offset"`
	ExternalLabels map[string]string `yaml:"external_labels"`
}

// RuleSettings reads them from the configuration in force.
func (c *Client) RuleSettings(ctx context.Context) (RuleSettings, error) {
	var status struct{ YAML string }
	if err := c.get(ctx, "status/config", nil, &status); err != nil {
		return RuleSettings{}, err
	}
	var config struct{ Global RuleSettings }
	if err := yaml.Unmarshal([]byte(status.YAML), &config); err != nil {
		return RuleSettings{}, fmt.Errorf("the server's configuration cannot be read: %w", err)
	}
	return config.Global, nil
}

// ExplainLink returns the address of the web UI's explanation of a window. It has no credentials.
func (c *Client) ExplainLink(selector string, at time.Time, window time.Duration) string {
	link := c.base.JoinPath("explain")
	link.User, link.Fragment = nil, ""
	link.RawQuery = url.Values{
		"query":  {selector},
		"time":   {strconv.FormatFloat(float64(at.UnixMilli())/1000, 'f', -1, 64)},
		"window": {model.Duration(window).String()},
	}.Encode()
	return link.String()
}
