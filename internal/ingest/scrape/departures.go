package scrape

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/prometheus/model/labels"
)

// departureMemory is how long a target may be gone and still be known when it returns under other labels.
const departureMemory = time.Hour

// departures remembers the targets that have gone, by URL. One that comes back with other labels, in any
// job, gives new series whose events are already counted. It is safe for concurrent use.
type departures struct {
	mu     sync.Mutex
	byURL  map[string]departure
	pruned time.Time
}

type departure struct {
	labels labels.Labels
	at     time.Time
	// lastGood is its loop's, which may still be finishing a scrape.
	lastGood *atomic.Int64
}

func (d *departures) add(p *plan, lastGood *atomic.Int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if d.byURL == nil {
		d.byURL = map[string]departure{}
	}
	if now.Sub(d.pruned) > departureMemory/4 {
		d.pruned = now
		maps.DeleteFunc(d.byURL, func(_ string, gone departure) bool { return now.Sub(gone.at) > departureMemory })
	}
	// Labels that came and went between two scrapes must not hide those that were scraped before them.
	url := p.url()
	if earlier, ok := d.byURL[url]; !ok || lastGood.Load() >= earlier.lastGood.Load() {
		d.byURL[url] = departure{labels: p.publicLabels(), at: now, lastGood: lastGood}
	}
}

// lastScraped returns when a target's URL was last scraped under labels that have gone, or 0.
func (d *departures) lastScraped(p *plan) int64 {
	d.mu.Lock()
	gone, ok := d.byURL[p.url()]
	d.mu.Unlock()
	if !ok || labels.Equal(gone.labels, p.publicLabels()) {
		return 0
	}
	return gone.lastGood.Load()
}
