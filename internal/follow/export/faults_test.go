package export_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func TestADamagedFileOfADestinationCostsNoBacklog(t *testing.T) {
	flip := func(at func(size int) int) func(whole, _ []byte) []byte {
		return func(whole, _ []byte) []byte {
			whole[at(len(whole))] ^= 4
			return whole
		}
	}
	faults := map[string]func(whole, older []byte) []byte{
		"missing":               func(_, _ []byte) []byte { return nil },
		"emptied":               func(_, _ []byte) []byte { return []byte{} },
		"older":                 func(_, older []byte) []byte { return older },
		"flipped at its start":  flip(func(int) int { return 9 }),
		"flipped in its middle": flip(func(size int) int { return size / 2 }),
		"flipped at its end":    flip(func(size int) int { return size - 1 }),
	}
	for _, file := range []string{".state", ".sent"} {
		for name, fault := range faults {
			t.Run(file+" "+name, func(t *testing.T) {
				d := &sink{name: "d"}
				s := start(t, d.destination(1))
				followers := s.Followers()
				path := fmt.Sprintf("/data/followers/%s.position", followers[slices.IndexFunc(followers, func(f string) bool { return strings.HasSuffix(f, file) })])
				var older []byte
				for range 2 {
					s.RestartAfter(func(fs *disktest.FS) { older, _ = disk.ReadFile(fs, path) })
					s.apply(d.destination(1))
					s.write(1)
					s.Restart(time.Hour)
				}
				s.apply(d.destination(1))
				s.write(1)
				s.AwaitDelivery()
				d.set(down)
				s.write(2)
				s.await(0, failing)
				s.RestartAfter(func(fs *disktest.FS) {
					whole, err := disk.ReadFile(fs, path)
					require.NoError(t, err)
					require.NoError(t, fs.Remove(path))
					if content := fault(whole, older); content != nil {
						require.NoError(t, disk.WriteFile(fs, path, content))
					}
				})
				d.set(nil)
				s.apply(d.destination(1))
				s.Restart(time.Hour)

				switch {
				case strings.Contains(name, "at its"):
					d.has(t, 1, 2, 3, 4, 5)
				case file == ".sent":
					d.has(t, 1, 2, 3, 3, 4, 5) // a point that is sent again is the same
				default:
					d.has(t, 1, 2, 3, 1, 2) // the total starts anew, with nothing that it has had
				}
			})
		}
	}
}

func TestADestinationIsAddedOnAFullDisk(t *testing.T) {
	s, d := start(t), &sink{name: "d"}
	var full *disktest.FS
	s.RestartAfter(func(fs *disktest.FS) {
		full = fs
		fs.SetCapacity(fs.Used())
	})
	s.apply(d.destination(1))
	full.SetCapacity(0)
	s.write(2)
	s.AwaitDelivery()
	d.has(t, 1, 2)
}

// slow is a protocol whose destination takes a while over each request.
type slow struct {
	export.Protocol
	delay time.Duration
}

func (p slow) Send(ctx context.Context, r export.Request) export.Reply {
	select {
	case <-time.After(p.delay):
		return p.Protocol.Send(ctx, r)
	case <-ctx.Done():
		return export.Reply{Outcome: export.Retry, Err: ctx.Err()}
	}
}

// The clock in a bubble is simulated.
func TestAStopWaitsOnlyForADestinationThatWorks(t *testing.T) {
	for name, c := range map[string]struct {
		answer      func(totals) export.Reply
		delay, wait time.Duration
		delivered   int
	}{
		"failing": {answer: down},
		"silent":  {delay: time.Hour, wait: 8 * time.Second},
		"slow":    {delay: 6 * time.Second, wait: 12 * time.Second, delivered: 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := &sink{name: "d", answer: c.answer}
				destination := d.destination(1)
				destination.Open = func() (export.Protocol, error) { return slow{&summer{sink: d}, c.delay}, nil }
				s := start(t, destination)
				for range 2 {
					s.write(1)
					synctest.Wait()
				}
				began := time.Now()
				s.Restart(time.Minute)
				got, _ := d.seen()
				require.Equal(t, c.wait, time.Since(began))
				require.Len(t, got, c.delivered)
			})
		})
	}
}
