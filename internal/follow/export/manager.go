package export

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// reloadGrace is how long a reload lets a destination that it changes or removes finish its work.
const reloadGrace = 5 * time.Second

// Log is what destinations need of the store.
type Log interface {
	Follow(name string) (metric.Follower, error)
	ForgetFollowers(prefix string, keep []string) error
	Sync() error
}

// Manager runs the destinations. Only Status may be called beside another method.
type Manager struct {
	log     Log
	logger  *slog.Logger
	running atomic.Pointer[[]*delivery]
	// stopped is those that Apply has left out since the last ForgetOthers.
	stopped []*delivery
}

// NewManager returns a manager with no destinations. The logger and the registerer may be nil.
func NewManager(log Log, logger *slog.Logger, reg prometheus.Registerer) *Manager {
	m := &Manager{log: log, logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
	m.running.Store(new([]*delivery))
	if reg != nil {
		reg.MustRegister(collector{m})
	}
	return m
}

// Apply makes these the destinations or, on an error, changes nothing. A new one gets what is
// stored from now on. One that is left out keeps its position until ForgetOthers.
func (m *Manager) Apply(destinations []Destination) error {
	old := *m.running.Load()
	next, err := m.prepare(destinations, old)
	if err != nil {
		return err
	}
	m.stop(without(old, next), reloadGrace)
	for _, d := range without(next, old) {
		d.start()
	}
	m.running.Store(&next)
	m.stopped = slices.DeleteFunc(append(m.stopped, old...), func(d *delivery) bool { return find(next, d.Destination) != nil })
	return nil
}

// ForgetOthers lets go of the log for all but the running destinations.
func (m *Manager) ForgetOthers() {
	for _, d := range m.stopped {
		if behind := d.status().LagBytes; behind > 0 {
			d.account.logger.Warn("A destination is no longer configured, so its backlog is discarded. One with a name keeps it when its URL changes", "bytes", behind)
		}
	}
	m.stopped = nil
	var keep []string
	for _, d := range *m.running.Load() {
		keep = append(keep, d.followerNames()...)
	}
	if err := m.log.ForgetFollowers(followerPrefix, keep); err != nil {
		m.logger.Warn("The log is still kept for a destination that was removed, until the next reload", "err", err)
	}
}

func without(all, some []*delivery) []*delivery {
	return slices.DeleteFunc(slices.Clone(all), func(d *delivery) bool { return slices.Contains(some, d) })
}

func find(among []*delivery, d Destination) *delivery {
	for _, other := range among {
		if other.Kind == d.Kind && other.Name == d.Name {
			return other
		}
	}
	return nil
}

// prepare does all that can fail. It returns the old deliveries that stay, and new ones not yet started.
func (m *Manager) prepare(destinations []Destination, old []*delivery) (next []*delivery, err error) {
	fail := func(d Destination, err error) error {
		for _, unstarted := range without(next, old) {
			unstarted.close()
		}
		return fmt.Errorf("%s %q: %w", d.Kind, d.Name, err)
	}
	for _, d := range destinations {
		var made *delivery
		if find(next, d) != nil {
			err = errors.New("two destinations have this name")
		} else {
			made, err = m.deliveryFor(d, find(old, d))
		}
		if err != nil {
			return nil, fail(d, err)
		}
		next = append(next, made)
	}
	for _, d := range next {
		if find(old, d.Destination) != nil {
			continue
		}
		// Opened now, a new destination misses nothing that is stored once Apply has returned.
		if d.progress, err = openProgress(m.log, d.followerNames()); err != nil {
			return nil, fail(d.Destination, err)
		}
	}
	return next, nil
}

func (m *Manager) deliveryFor(d Destination, old *delivery) (*delivery, error) {
	if old != nil && reflect.DeepEqual(old.Settings, d.Settings) {
		return old, nil
	}
	protocol, err := d.Open()
	if err != nil {
		return nil, err
	}
	made := &delivery{Destination: d, protocol: protocol, log: m.log}
	if old != nil {
		made.account = old.account
	} else {
		made.account = newAccount(m.logger.With("kind", d.Kind, "destination", d.Name))
	}
	return made, nil
}

// Close delivers what is in the log, to the destinations that work and for at most the deadline. The rest
// waits for the next start.
func (m *Manager) Close(deadline time.Duration) {
	running := *m.running.Load()
	m.stop(running, deadline)
	for _, d := range running {
		if behind := d.status().LagBytes; behind > 0 {
			d.account.logger.Warn("Part of the log is undelivered, and will be sent after the next start", "bytes", behind)
		}
	}
}

func (m *Manager) stop(deliveries []*delivery, deadline time.Duration) {
	if len(deliveries) == 0 {
		return
	}
	_ = m.log.Sync() // the store reports its own failure, and what is on disk can still be sent
	var stopping sync.WaitGroup
	for _, d := range deliveries {
		stopping.Go(func() { d.stop(deadline) })
	}
	stopping.Wait()
}

// Status describes each destination, in the order of the configuration.
func (m *Manager) Status() []Status {
	statuses := []Status{}
	for _, d := range *m.running.Load() {
		statuses = append(statuses, d.status())
	}
	return statuses
}
