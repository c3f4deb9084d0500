// Package exporttest puts an export protocol through crashes of the server and failures of its
// destination, with a real store on a simulated disk.
package exporttest

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/store"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

// Server is a store and its destinations.
type Server struct {
	Store   *store.Store
	Manager *export.Manager

	t    testing.TB
	disk *disktest.FS
}

// Start opens an empty store with no destinations. It does no work in the background, so records
// are seen by destinations once the test has called Sync.
func Start(t testing.TB) *Server {
	s := &Server{t: t, disk: disktest.New()}
	s.open()
	t.Cleanup(func() { s.close(0) })
	return s
}

func (s *Server) open() {
	var err error
	s.Store, err = store.Open(store.Options{Dir: "/data", FS: s.disk, Manual: true})
	require.NoError(s.t, err)
	s.Manager = export.NewManager(s.Store, nil, nil)
}

func (s *Server) close(deadline time.Duration) {
	s.Manager.Close(deadline)
	require.NoError(s.t, s.Store.Close())
}

// Restart stops cleanly, with this deadline for flushing, and starts with no destinations.
func (s *Server) Restart(deadline time.Duration) {
	s.close(deadline)
	s.open()
}

// RestartAfter is Restart with no deadline, and lets the test change the disk while the server is down.
func (s *Server) RestartAfter(change func(*disktest.FS)) {
	s.close(0)
	change(s.disk)
	s.open()
}

// Crash is Restart from what a power cut would leave. With nil luck, that is only what was synced.
func (s *Server) Crash(luck *rand.Rand) {
	after := s.disk.PowerCut(luck)
	s.close(0)
	s.disk = after
	s.open()
}

// Followers returns the names under which positions are saved.
func (s *Server) Followers() (names []string) {
	files, err := s.disk.List("/data/followers")
	require.NoError(s.t, err)
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name, ".position"))
	}
	return names
}

// AwaitDelivery waits until no destination lags.
func (s *Server) AwaitDelivery() {
	s.t.Helper()
	require.NoError(s.t, s.Store.Sync())
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		statuses := s.Manager.Status()
		if !slices.ContainsFunc(statuses, func(s export.Status) bool { return s.LagBytes > 0 || s.LagSeconds > 0 }) {
			return
		}
		require.True(s.t, time.Now().Before(deadline), "still undelivered: %+v", statuses)
	}
}

// Run writes a random load while it crashes, restarts and reloads the server and makes the
// destination fail, until all is delivered. The receiver is given one request at a time.
// The destinations' Linger and backoffs are replaced by short ones.
func Run(t *testing.T, seed uint64, receiver http.Handler, destinations func(url string) []export.Destination) Truth {
	luck := rand.New(rand.NewPCG(seed, 1))
	front := &flaky{receiver: receiver, luck: rand.New(rand.NewPCG(seed, 2))}
	listener := httptest.NewServer(front)
	t.Cleanup(listener.Close)

	s, load := Start(t), newLoad(luck)
	apply := func() {
		all := destinations(listener.URL)
		for i := range all {
			d := &all[i]
			d.Settings, d.Linger, d.MinBackoff, d.MaxBackoff = luck.Uint64(), time.Millisecond, 0, 2*time.Millisecond
		}
		require.NoError(t, s.Manager.Apply(all))
	}
	apply()
	for range steps {
		write := load.step()
		require.NoError(t, write(s.Store))
		synced := luck.IntN(8) > 0
		if synced {
			require.NoError(t, s.Store.Sync())
		}
		time.Sleep(time.Duration(luck.IntN(3000)) * time.Microsecond)
		switch event := luck.IntN(30); {
		case event < 3:
			was := front.set(down) // nothing that the old server does from here on may be seen
			s.Crash(luck)
			front.set(was)
			apply()
			if !synced {
				require.NoError(t, write(s.Store), "a source sends again what was not acknowledged")
			}
		case event == 3:
			s.Restart(time.Duration(luck.IntN(10)) * time.Millisecond)
			apply()
		case event == 4:
			apply()
		case event == 5:
			require.NoError(t, s.Store.Flush())
		case event < 10:
			front.set([]health{healthy, erratic, erratic, down}[luck.IntN(4)])
		}
		require.NoError(t, s.Store.Sync())
	}
	front.set(healthy)
	s.AwaitDelivery()
	return load.truth
}

const steps = 120

type health int

const (
	erratic health = iota
	healthy
	down
)

// flaky stands before a receiver, and loses requests and replies.
type flaky struct {
	receiver http.Handler

	mu     sync.Mutex
	luck   *rand.Rand
	health health
}

func (f *flaky) set(to health) (was health) {
	f.mu.Lock()
	defer f.mu.Unlock()
	was, f.health = f.health, to
	return was
}

func (f *flaky) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	f.mu.Lock()
	defer f.mu.Unlock()
	switch chance := f.luck.IntN(8); {
	case f.health == down, f.health == erratic && chance == 0:
		w.WriteHeader(http.StatusServiceUnavailable)
	case f.health == erratic && chance == 1:
		f.receiver.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	default:
		f.receiver.ServeHTTP(w, r)
	}
}
