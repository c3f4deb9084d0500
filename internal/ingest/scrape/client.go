package scrape

import (
	"fmt"
	"net/http"
	"sync"

	commonconfig "github.com/prometheus/common/config"

	"github.com/onset-metrics/onset/internal/config"
)

// client is an HTTP client that is made when it is first needed. A TLS file that is missing then fails only
// the scrapes that need it, and only until it is there. It is safe for concurrent use.
type client struct {
	jobName  string
	settings commonconfig.HTTPClientConfig
	options  []commonconfig.HTTPClientOption

	// mu protects made, which is nil until an attempt has succeeded.
	mu   sync.Mutex
	made *http.Client
}

func newClient(j config.Job, options ...commonconfig.HTTPClientOption) *client {
	return &client{jobName: j.JobName, settings: j.HTTPClientConfig, options: options}
}

func (c *client) get() (*http.Client, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made == nil {
		made, err := commonconfig.NewClientFromConfig(c.settings, c.jobName, c.options...)
		if err != nil {
			return nil, fmt.Errorf("the job's HTTP client cannot be made: %w", err)
		}
		c.made = made
	}
	return c.made, nil
}

func (c *client) closeIdleConnections() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made != nil {
		c.made.CloseIdleConnections()
	}
}
