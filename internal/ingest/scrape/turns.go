package scrape

import (
	"runtime"
	"sync"
	"time"
)

// turnLength is how long one page may keep others waiting. An ordinary one takes a few milliseconds.
const turnLength = 50 * time.Millisecond

// turns lets about one first page a core be read at a time. A first page needs ten times the memory of a later
// one. When a server starts, hundreds would otherwise be half read at once, and none would be done sooner.
type turns chan struct{}

func newTurns() turns { return make(turns, runtime.GOMAXPROCS(0)) }

// take waits for a turn, which lasts until end is called or its time is up.
func (t turns) take() (end func()) {
	t <- struct{}{}
	giveUp := sync.OnceFunc(func() { <-t })
	timer := time.AfterFunc(turnLength, giveUp)
	return func() {
		timer.Stop()
		giveUp()
	}
}
