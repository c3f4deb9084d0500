package store

import (
	"fmt"
	"syscall"
	"testing"
)

func TestPowerCutAtEveryCall(t *testing.T) {
	t.Parallel()
	w, calls := newWorkload(t), map[string]int{}
	w.fs.Before = func(call, name string) error {
		calls[call]++
		calls["all"]++
		w.checkAfterPowerCut(calls["all"], fmt.Sprintf("power cut before call %d, %s %s", calls["all"], call, name))
		return nil
	}
	w.run(0)
	w.checkAfterPowerCut(0, "at the end")
	if first, _ := w.store.StartTime(); first < epoch+day || calls["rename"] < 20 || calls["cut"] == 0 {
		t.Errorf("the workload did too little: its data begins at %d, after %v", first-epoch, calls)
	}
}

func TestEveryCallFailsInTurn(t *testing.T) {
	t.Parallel()
	// A disk that is full fails many calls in a row.
	for first, reached := 1, true; reached; first++ {
		w, calls, failures := newWorkload(t), 0, 1+first%3*4
		w.rounds = 7
		w.fs.Before = func(call, name string) error {
			calls++
			if calls == first {
				w.rounds = min(w.rounds, w.round+2)
			}
			if calls == first+failures || calls == first+failures+3 {
				w.checkAfterPowerCut(calls, fmt.Sprintf("call %d failed, power cut before call %d, %s %s", first, calls, call, name))
			}
			if calls >= first && calls < first+failures {
				return syscall.ENOSPC
			}
			return nil
		}
		w.run(1)
		w.check(w.store, fmt.Sprintf("call %d failed", first))
		w.checkAfterPowerCut(first, fmt.Sprintf("call %d failed, power cut at the end", first))
		reached = calls > first
	}
}

// The fault lasts while the operator stops the store, starts it, and stops it again.
func TestAFaultThatOutlastsAStop(t *testing.T) {
	t.Parallel()
	// On a full disk only writes fail. On a broken one, every call does.
	for _, failing := range []string{"write", "sync", "all"} {
		for first, reached := 1, true; reached; first++ {
			w, calls, healed := newWorkload(t), 0, false
			w.rounds = 6
			w.fs.Before = func(call, _ string) error {
				if failing != "all" && call != failing {
					return nil
				}
				calls++
				if calls >= first && !healed {
					return syscall.ENOSPC
				}
				return nil
			}
			w.onFailure = func() {
				w.restartInVain(failing == "write", fmt.Sprintf("%s fails from call %d", failing, first))
				healed, w.rounds = true, min(w.rounds, w.round+1)
			}
			w.run(1)
			w.check(w.store, fmt.Sprintf("%s failed from call %d", failing, first))
			w.checkAfterPowerCut(first, fmt.Sprintf("%s failed from call %d, power cut at the end", failing, first))
			reached = calls >= first
		}
	}
}

// The disk has room for the blocks and a little more, and the follower never comes back.
func TestADeadFollowerCannotFillTheDisk(t *testing.T) {
	t.Parallel()
	for _, capacity := range []int64{60_000, 90_000, 150_000} {
		w := newWorkload(t)
		w.limits = Limits{RetentionBytes: capacity / 3}
		w.fs.SetCapacity(capacity)
		w.open()
		w.followerIsDown = true
		var times []int64
		for logged := int64(0); logged < 3*capacity; {
			now := w.clock.Add(minute)
			rows := noise(now, 40)
			for _, r := range rows {
				w.ledger[sampleKey{r.series, r.time}] = &entry{row: r, acknowledged: true}
			}
			write(t, w.store, 0, rows...)
			if err := w.store.Sync(); err != nil {
				t.Fatalf("with %d bytes, push %d: %v", capacity, len(times), err)
			}
			w.background()
			times, logged = append(times, now), logged+9*int64(len(rows))
		}
		// A third of the disk is for history, and no sample takes 40 bytes of that.
		history := times[len(times)-int(capacity/3/40/40):]
		for key, e := range w.ledger {
			e.required = key.time >= history[0]
		}
		w.check(w.store, "at the end")
		w.followerIsDown = false
		w.deliver()
		if dropped := w.follower.Dropped(); dropped == 0 || len(w.delivered) == 0 || int(dropped)+len(w.delivered) != len(w.ledger) {
			t.Errorf("with %d bytes, %d samples were delivered and %d counted as dropped, of %d", capacity, len(w.delivered), dropped, len(w.ledger))
		}
	}
}
