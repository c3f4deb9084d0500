package scrape

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"reflect"
	"slices"
	"strings"

	commonconfig "github.com/prometheus/common/config"
	"github.com/prometheus/prometheus/discovery/targetgroup"
	"github.com/prometheus/prometheus/model/labels"
	promscrape "github.com/prometheus/prometheus/scrape"

	"github.com/onset-metrics/onset/internal/format/redact"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
)

// pool keeps a loop running for each target of one job. The Manager's lock guards it.
type pool struct {
	env    *environment
	logger *slog.Logger
	job    *job
	shared *page.Shared

	groups []*targetgroup.Group
	// members is keyed by identity. It includes targets that have gone, until their loops end.
	members map[string]*member
	// sockets has a client for each Unix socket, as a client tells its connections apart only by host.
	sockets map[string]*client

	active, dropped []*promscrape.Target
	droppedCount    int
}

// member is a loop and the plan that it was last given.
type member struct {
	loop *loop
	plan *plan
}

func newPool(j *job, env *environment) *pool {
	return &pool{
		env: env, logger: env.Logger.With("scrape_pool", j.JobName),
		job: j, shared: page.NewShared(), members: map[string]*member{},
	}
}

func (p *pool) reload(j *job) {
	previous := p.job
	p.job = j
	if j.page != previous.page {
		p.shared = page.NewShared()
	}
	if j.client != previous.client {
		previous.client.closeIdleConnections()
		p.keepSockets(nil)
	}
	// New rules are not meant for the targets of old sources. Discovery will report the new ones.
	if !reflect.DeepEqual(previous.ServiceDiscoveryConfigs, j.ServiceDiscoveryConfigs) {
		p.groups = nil
	}
	if p.groups != nil {
		p.sync(p.groups)
	}
}

// remove ends a job that has left the configuration.
func (p *pool) remove() {
	p.sync(nil)
	p.job.client.closeIdleConnections()
	p.env.metrics.forget(p.job.JobName)
}

// sync makes the loops match the targets that discovery found.
func (p *pool) sync(groups []*targetgroup.Group) {
	// Discovery's order is random, and would otherwise decide among duplicates.
	slices.SortStableFunc(groups, func(a, b *targetgroup.Group) int { return strings.Compare(a.Source, b.Source) })
	p.groups = groups
	targets := p.relabel()

	var refusal error
	if limit := p.job.TargetLimit; limit > 0 && uint(len(targets)) > limit {
		refusal = fmt.Errorf("%w (number of targets: %d, limit: %d)", errTargetLimit, len(targets), limit)
	}
	p.active = p.active[:0]
	identities := p.identify(targets)
	// A target that only changed its labels must be known to have gone before its successor is scraped.
	p.dismissAllBut(identities)
	sockets := map[string]*client{}
	for i, t := range targets {
		next := newPlan(t, identities[i], p.job, p.shared, p.clientFor(t, sockets))
		next.refusal = cmp.Or(next.refusal, refusal)
		p.assign(identities[i], next)
		p.active = append(p.active, next.shown)
	}
	p.keepSockets(sockets)
	p.env.metrics.targets.WithLabelValues(p.job.JobName).Set(float64(len(p.active)))
}

// identify returns the targets' identities. Targets that differ only in their settings each get one.
func (p *pool) identify(targets []target) []string {
	identities, taken := make([]string, len(targets)), make(map[string]bool, len(targets))
	for i, t := range targets {
		identity := t.identity(p.job)
		for taken[identity] {
			identity += "+"
		}
		identities[i], taken[identity] = identity, true
	}
	return identities
}

// dismissAllBut tells the loops of the other targets that those have gone.
func (p *pool) dismissAllBut(identities []string) {
	present := make(map[string]bool, len(identities))
	for _, identity := range identities {
		present[identity] = true
	}
	for identity, m := range p.members {
		if present[identity] {
			continue
		}
		if m.loop.currentPlan() != nil {
			p.env.departures.add(m.plan, m.loop.lastGood)
		}
		if !m.loop.follow(nil) {
			delete(p.members, identity)
		}
	}
}

// relabel returns the distinct targets to scrape, and records the dropped ones.
func (p *pool) relabel() []target {
	var targets []target
	p.dropped, p.droppedCount = nil, 0
	seen := map[string]bool{}
	builder := labels.NewBuilder(labels.EmptyLabels())
	for _, group := range p.groups {
		for i, own := range group.Targets {
			all, err := promscrape.PopulateLabels(builder, p.job.ScrapeConfig, own, group.Labels)
			switch {
			case err != nil:
				p.logger.Error("A target is invalid and is not scraped", "source", redact.Text(group.Source), "index", i, "err", redact.Error(err))
				p.env.metrics.invalidTargets.WithLabelValues(p.job.JobName).Inc()
			case all.IsEmpty():
				p.droppedCount++
				if limit := p.job.KeepDroppedTargets; limit == 0 || uint(len(p.dropped)) < limit {
					p.dropped = append(p.dropped, target{labels: all, own: own, group: group.Labels}.show(p.job))
				}
			default:
				if key := string(all.Bytes(nil)); !seen[key] {
					seen[key] = true
					targets = append(targets, newTarget(all, own, group.Labels))
				}
			}
		}
	}
	return targets
}

// assign hands a plan to the target's loop, or to a new one.
func (p *pool) assign(identity string, next *plan) {
	if m := p.members[identity]; m != nil {
		fresh := next.shown
		next.succeed(m.plan)
		if m.loop.follow(next) {
			m.plan = next
			return
		}
		next.shown = fresh
	}
	p.members[identity] = &member{loop: startLoop(next, p.env, p.logger), plan: next}
}

// clientFor returns the client that reaches a target, and notes it in inUse if it is a socket's.
func (p *pool) clientFor(t target, inUse map[string]*client) *client {
	path := t.labels.Get(promscrape.UnixSocketLabel)
	switch {
	case path == "":
		return p.job.client
	case inUse[path] != nil:
	case p.sockets[path] != nil:
		inUse[path] = p.sockets[path]
	default:
		dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		}
		inUse[path] = newClient(p.job.Job, commonconfig.WithDialContextFunc(dial))
	}
	return inUse[path]
}

func (p *pool) keepSockets(inUse map[string]*client) {
	for path, client := range p.sockets {
		if inUse[path] == nil {
			client.closeIdleConnections()
		}
	}
	p.sockets = inUse
}
