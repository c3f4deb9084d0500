package views

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/config/viewdef"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const (
	followerName    = "views"
	defaultLookback = 5 * time.Minute
	// stepInterval is as often as the store syncs its log.
	stepInterval = 250 * time.Millisecond
)

// Store is what views need of the store.
type Store interface {
	Append(*metric.Batch) error
	Sync() error
	Follow(name string) (metric.Follower, error)
	ForgetFollowers(prefix string, keep []string) error
	SetTransient(func(labels.Labels) bool)
}

// Options configures a Manager. Only Store is required.
type Options struct {
	Store Store
	// Lookback is that of queries, and of views that set none.
	Lookback   time.Duration
	Logger     *slog.Logger
	Registerer prometheus.Registerer
	Now        func() time.Time
}

// Manager runs the views. It is safe for concurrent use.
type Manager struct {
	opts   Options
	status atomic.Pointer[Status]

	// mu guards the rest.
	mu sync.Mutex
	// follower is nil while there are no views.
	follower metric.Follower
	state    state
	// at is the position that state stands for, and savedAt the one on disk.
	at, savedAt metric.Position
	// unsaved says that state must be saved before anything is appended.
	unsaved bool
	// generation changes with the views, and outdates what was worked out of each series.
	generation int
	backlog    backlog
	accounts   map[string]*account
	// failure is why the last step failed, and failingSince when steps began to.
	failure      error
	failingSince int64
	batch        metric.Batch
}

// New returns a manager with no views.
func New(o Options) *Manager {
	o.Lookback, o.Logger = cmp.Or(o.Lookback, defaultLookback), cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	if o.Now == nil {
		o.Now = time.Now
	}
	m := &Manager{opts: o, accounts: map[string]*account{}}
	m.publish()
	if o.Registerer != nil {
		o.Registerer.MustRegister(collector{m})
	}
	return m
}

// Apply puts views in force from the present on. One that is unchanged carries on, also after a
// restart. One that was changed or removed first writes what it holds.
func (m *Manager) Apply(definitions []*viewdef.Definition) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.follower == nil {
		if len(definitions) == 0 {
			// A full disk must not keep the server from starting.
			if err := m.opts.Store.ForgetFollowers(followerName, nil); err != nil {
				m.opts.Logger.Warn("The log is still kept for views that were removed, until the next reload", "err", err)
			}
			return nil
		}
		if err := m.open(); err != nil {
			return err
		}
	}
	unchanged := slices.EqualFunc(definitions, m.state.Views, func(d *viewdef.Definition, v *view) bool { return d.Name == v.Name && d.Continues(v.def) })
	if !unchanged {
		// Whatever this fails to read goes to the new views instead, so it still counts once.
		_ = m.opts.Store.Sync()
		_ = m.read(context.Background())
	}
	m.replace(definitions)
	m.opts.Store.SetTransient(viewdef.TransientInputs(definitions))
	// The views are in force even if the disk is full: each step tries again to save them.
	m.unsaved = m.unsaved || !unchanged
	m.conclude(m.deliver())
	return nil
}

func (m *Manager) open() error {
	follower, err := m.opts.Store.Follow(followerName)
	if err != nil {
		return fmt.Errorf("following the log: %w", err)
	}
	at, saved := follower.Saved()
	m.follower, m.at, m.savedAt = follower, at, at
	m.state, err = decodeState(saved)
	if err := cmp.Or(follower.Damage(), err); err != nil {
		m.opts.Logger.Error("The saved state of the views cannot be read, so they begin anew", "err", err)
	}
	for _, v := range m.state.Views {
		m.attach(v, v.def)
	}
	if len(m.state.Views) > 0 {
		m.backlog.expect(m.state.SavedAt, m.now())
	}
	return nil
}

func (m *Manager) replace(definitions []*viewdef.Definition) {
	now, carried := m.now(), map[string]*view{}
	for _, v := range m.state.Views {
		if slices.ContainsFunc(definitions, func(d *viewdef.Definition) bool { return d.Name == v.Name && d.Continues(v.def) }) {
			carried[v.Name] = v
			continue
		}
		m.opts.Logger.Info("A view was changed or removed, so its outputs end", "view", v.Name)
		m.state.Outbox = append(m.state.Outbox, v.finish(now)...)
		m.state.Finished = max(m.state.Finished, v.Written)
	}
	accounts := map[string]*account{}
	m.state.Views = nil
	for _, d := range definitions {
		v := cmp.Or(carried[d.Name], &view{Began: now, Written: max(now, m.state.Finished+1)})
		m.attach(v, d)
		m.state.Views, accounts[d.Name] = append(m.state.Views, v), v.account
	}
	m.accounts = accounts
	m.generation++
}

func (m *Manager) attach(v *view, d *viewdef.Definition) {
	if m.accounts[d.Name] == nil {
		m.accounts[d.Name] = &account{logger: m.opts.Logger.With("view", d.Name)}
	}
	v.attach(d, m.opts.Lookback.Milliseconds(), m.accounts[d.Name])
	v.account.seriesOut = v.seriesOut()
}

// Run works until ctx ends. It outlasts failures of the disk, and so returns nil.
func (m *Manager) Run(ctx context.Context) error {
	ticker := time.NewTicker(stepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			m.step(ctx)
		case <-ctx.Done():
			m.close()
			return nil
		}
	}
}

func (m *Manager) step(ctx context.Context) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.follower != nil {
		if err := m.advance(ctx); ctx.Err() == nil {
			m.conclude(err)
		}
	}
}

// conclude reports how a piece of work went, and lets go of the log once no view needs it.
func (m *Manager) conclude(err error) {
	if err == nil && len(m.state.Views) == 0 {
		m.follower.Close()
		m.follower, err = nil, m.opts.Store.ForgetFollowers(followerName, nil)
	}
	switch {
	case err != nil && m.failure == nil:
		m.failingSince = m.now()
		m.opts.Logger.Error("The views are held up, and will catch up when they can", "err", err)
	case err == nil && m.failure != nil:
		m.opts.Logger.Info("The views are running again")
	}
	m.failure = err
	m.publish()
}

// close saves the state, which only spares the next start from reading the same records again.
func (m *Manager) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.follower == nil {
		return
	}
	if err := m.save(); err != nil {
		m.opts.Logger.Warn("The views could not be saved, so they will go on from an earlier position", "err", err)
	}
	m.follower.Close()
	m.follower = nil
}

func (m *Manager) now() int64 { return m.opts.Now().UnixMilli() }
