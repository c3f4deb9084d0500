package remoteread

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	promconfig "github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// Store is Onset's store, whose series can be read as columns.
type Store interface {
	storage.Queryable
	// StartTime is the time of the oldest sample, or the largest time if there is none.
	StartTime() (int64, error)
}

// Queryable is the store together with the servers of the remote_read sections.
type Queryable struct {
	store    Store
	lookback time.Duration
	failures *prometheus.CounterVec
	remotes  atomic.Pointer[[]*remote]
}

// New returns a Queryable with no remote servers yet. The lookback is the query engine's.
func New(store Store, lookback time.Duration, registerer prometheus.Registerer) *Queryable {
	q := &Queryable{store: store, lookback: lookback}
	q.failures = promauto.With(registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "onset_remote_read_failures_total",
		Help: "Reads of another server that failed, so that a query went without its samples.",
	}, []string{"remote"})
	q.remotes.Store(new([]*remote))
	return q
}

// ApplyConfig replaces the remote servers. After an error the old ones stay.
// One that has not changed is kept, as a new client would leave the old connections open for minutes.
func (q *Queryable) ApplyConfig(c *promconfig.Config) error {
	old, external := *q.remotes.Load(), c.GlobalConfig.ExternalLabels
	remotes := make([]*remote, len(c.RemoteReadConfigs))
	for i, section := range c.RemoteReadConfigs {
		same := slices.IndexFunc(old, func(r *remote) bool { return r.isMadeFrom(section, external) })
		if same >= 0 {
			remotes[i] = old[same]
			continue
		}
		var err error
		remotes[i], err = newRemote(section, external, q.failures)
		if err != nil {
			return fmt.Errorf("section %d: %w", i+1, err)
		}
	}
	q.remotes.Store(&remotes)
	return nil
}

// Querier implements storage.Queryable. Label names and values come from the store alone, as the
// protocol has no request for them.
func (q *Queryable) Querier(mint, maxt int64) (storage.Querier, error) {
	remotes := *q.remotes.Load()
	if len(remotes) == 0 {
		return q.store.Querier(mint, maxt)
	}
	storeStart, err := q.store.StartTime()
	if err != nil {
		return nil, err
	}
	local, err := q.store.Querier(mint, later(maxt, q.lookback))
	if err != nil {
		return nil, err
	}
	r := &querier{Querier: local, remotes: remotes, mint: mint, maxt: maxt, storeStart: storeStart, lookback: q.lookback}
	r.open, r.close = context.WithCancel(context.Background())
	return r, nil
}

type querier struct {
	storage.Querier
	remotes                []*remote
	mint, maxt, storeStart int64
	lookback               time.Duration

	open  context.Context
	close context.CancelFunc

	mu       sync.Mutex
	warnings annotations.Annotations
}

func (q *querier) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	wanted := storage.SelectHints{Start: q.mint, End: q.maxt}
	if hints != nil {
		wanted = *hints
	}
	// No sample before the horizon can change a count.
	before := wanted
	before.Start, before.End = earlier(wanted.Start, time.Duration(wanted.Range)*time.Millisecond+q.lookback), earlier(wanted.Start, time.Millisecond)
	matchers = slices.Clone(matchers)
	if before.Start > q.storeStart && !slices.ContainsFunc(q.remotes, func(r *remote) bool { return r.section.ReadRecent }) {
		return q.Querier.Select(ctx, sorted, &wanted, matchers...)
	}
	// A local sample just after a window can tell the start of remote ones within it.
	ahead := wanted
	if wanted.Range > 0 {
		ahead.End = later(wanted.End, q.lookback)
	}
	local := q.Querier.Select(ctx, sorted, &ahead, slices.Clone(matchers)...)
	s := &selection{
		querier: q, local: local, sorted: sorted, mint: wanted.Start, maxt: wanted.End,
		within: sync.OnceValue(func() reply { return q.fetch(ctx, wanted, matchers) }),
		before: sync.OnceValue(func() reply { return q.fetch(ctx, before, matchers) }),
	}
	go s.within() // A query makes all its selections before it reads any, so they run side by side.
	return s
}

// reply holds remote series by their labels' bytes.
type reply map[string]storage.Series

// fetch asks all remote servers at once. One that fails only adds a warning.
func (q *querier) fetch(ctx context.Context, hints storage.SelectHints, matchers []*labels.Matcher) reply {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(q.open, cancel)()
	replies := make([][]storage.Series, len(q.remotes))
	var requests sync.WaitGroup
	for i, r := range q.remotes {
		hints := hints
		if !r.section.ReadRecent {
			hints.End = min(hints.End, q.storeStart)
		}
		if hints.Start <= hints.End {
			requests.Go(func() {
				var err error
				if replies[i], err = r.fetch(ctx, hints, matchers); err != nil {
					q.warn(err)
				}
			})
		}
	}
	requests.Wait()

	pieces := map[string][]storage.Series{}
	for _, piece := range slices.Concat(replies...) {
		key := keyOf(piece.Labels())
		pieces[key] = append(pieces[key], piece)
	}
	found := make(reply, len(pieces))
	for key, same := range pieces {
		found[key] = same[0]
		if len(same) > 1 {
			found[key] = storage.ChainedSeriesMerge(same...)
		}
	}
	return found
}

func keyOf(ls labels.Labels) string { return string(ls.Bytes(nil)) }

func (q *querier) warn(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.warnings.Add(err)
}

// Warnings includes what went wrong while series were read, here and in the store.
func (q *querier) Warnings() (all annotations.Annotations) {
	if store, ok := q.Querier.(interface {
		Warnings() annotations.Annotations
	}); ok {
		all.Merge(store.Warnings())
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return all.Merge(q.warnings)
}

func (q *querier) Close() error {
	q.close()
	return q.Querier.Close()
}
