package rules

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"sync"

	commonconfig "github.com/prometheus/common/config"
	"github.com/prometheus/common/model"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/discovery"
	"github.com/prometheus/prometheus/notifier"
	"github.com/prometheus/sigv4"

	"github.com/onset-metrics/onset/internal/format/redact"
)

// alerting finds Alertmanagers and sends alerts to them.
type alerting struct {
	notifier      *notifier.Manager
	discovery     *discovery.Manager
	stopDiscovery context.CancelFunc
	inForce       promconfig.AlertmanagerConfigs
	drain         bool
	// sending is held for reading by each request that is under way.
	sending sync.RWMutex
}

func newAlerting(o Options) (_ *alerting, err error) {
	a := &alerting{drain: o.DrainOnShutdown}
	var ctx context.Context
	ctx, a.stopDiscovery = context.WithCancel(context.Background())
	if a.discovery, err = o.NewDiscovery(ctx, "notify", o.Logger); err != nil {
		a.stopDiscovery()
		return nil, err
	}
	a.notifier = notifier.NewManager(&notifier.Options{
		QueueCapacity: o.QueueCapacity, MaxBatchSize: o.BatchSize, DrainOnShutdown: o.DrainOnShutdown,
		Do: a.send, Registerer: o.Registerer,
	}, model.UTF8Validation, redact.Logger(o.Logger))
	return a, nil
}

// checkAlertmanagers tries what the notifier would fail on halfway, after it has stopped sending.
func checkAlertmanagers(sections promconfig.AlertmanagerConfigs) error {
	for i, section := range sections {
		client, err := commonconfig.NewClientFromConfig(section.HTTPClientConfig, "alertmanager")
		if err == nil && section.SigV4Config != nil {
			_, err = sigv4.NewSigV4RoundTripper(section.SigV4Config, client.Transport)
		}
		if err != nil {
			return fmt.Errorf("alerting.alertmanagers, section %d: %w", i+1, redact.Error(err))
		}
	}
	return nil
}

func (a *alerting) apply(c *promconfig.Config) error {
	sections := c.AlertingConfig.AlertmanagerConfigs
	// The notifier compares sections with their secrets hidden, and would go on with an old password.
	// So it is first given only those whose credentials it has.
	known := *c
	known.AlertingConfig.AlertmanagerConfigs = slices.DeleteFunc(slices.Clone(sections), a.hasNewCredentials)
	if len(known.AlertingConfig.AlertmanagerConfigs) < len(sections) {
		if err := a.notifier.ApplyConfig(&known); err != nil {
			return redact.Error(err)
		}
	}
	if err := a.notifier.ApplyConfig(c); err != nil {
		return redact.Error(err)
	}
	a.inForce = sections
	sources := map[string]discovery.Configs{}
	for key, section := range sections.ToMap() {
		sources[key] = section.ServiceDiscoveryConfigs
	}
	return a.discovery.ApplyConfig(sources)
}

func (a *alerting) hasNewCredentials(section *promconfig.AlertmanagerConfig) bool {
	return !slices.ContainsFunc(a.inForce, func(old *promconfig.AlertmanagerConfig) bool {
		return reflect.DeepEqual(old.HTTPClientConfig, section.HTTPClientConfig) && reflect.DeepEqual(old.SigV4Config, section.SigV4Config)
	})
}

func (a *alerting) send(ctx context.Context, client *http.Client, r *http.Request) (*http.Response, error) {
	a.sending.RLock()
	defer a.sending.RUnlock()
	return client.Do(r.WithContext(ctx))
}

// run returns when the notifier has been stopped and is done.
func (a *alerting) run() {
	var discovering sync.WaitGroup
	discovering.Go(func() { _ = a.discovery.Run() }) // Its only error is that it was stopped.
	a.notifier.Run(a.discovery.SyncCh())
	if a.drain {
		// The notifier empties its queues, but does not wait for the batches that had already left them.
		a.sending.Lock()
		defer a.sending.Unlock()
	}
	a.stopDiscovery()
	discovering.Wait()
}
