package scrape

import (
	"fmt"
	"maps"
	"slices"

	promconfig "github.com/prometheus/prometheus/config"
	promscrape "github.com/prometheus/prometheus/scrape"
)

// ScrapePools returns the names of all jobs, sorted.
func (m *Manager) ScrapePools() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return append([]string{}, slices.Sorted(maps.Keys(m.pools))...) // The API must show none as [], not null.
}

// ScrapePoolConfig returns the configuration of a job.
func (m *Manager) ScrapePoolConfig(name string) (*promconfig.ScrapeConfig, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.pools[name]
	if p == nil {
		return nil, fmt.Errorf("scrape pool %q not found", name)
	}
	return p.job.ScrapeConfig, nil
}

// TargetsActive returns, by job, the targets that are scraped.
func (m *Manager) TargetsActive() map[string][]*promscrape.Target {
	return byJob(m, func(p *pool) []*promscrape.Target { return slices.Clone(p.active) })
}

// TargetsDropped returns, by job, the targets that relabelling dropped, up to keep_dropped_targets.
func (m *Manager) TargetsDropped() map[string][]*promscrape.Target {
	return byJob(m, func(p *pool) []*promscrape.Target { return slices.Clone(p.dropped) })
}

// TargetsDroppedCounts returns, by job, how many targets relabelling dropped.
func (m *Manager) TargetsDroppedCounts() map[string]int {
	return byJob(m, func(p *pool) int { return p.droppedCount })
}

func byJob[T any](m *Manager, of func(*pool) T) map[string]T {
	m.mu.Lock()
	defer m.mu.Unlock()
	result := make(map[string]T, len(m.pools))
	for name, p := range m.pools {
		result[name] = of(p)
	}
	return result
}
