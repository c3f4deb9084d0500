package web

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/prometheus/prometheus/scrape"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// The library's metadata route reads only targets. For that route alone, pushed metadata is
// presented as further targets, so its filters, limits and errors apply to both kinds alike.

type metadataRoute struct{}

func withPushedMetadata(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), metadataRoute{}, true)))
	})
}

func (a API) targetsFor(ctx context.Context) v1.TargetRetriever {
	if ctx.Value(metadataRoute{}) == nil {
		return a.Targets
	}
	return targetsAndSenders{a.Targets, a.PushedMetadata()}
}

type targetsAndSenders struct {
	v1.TargetRetriever
	pushed []metric.Metadata
}

func (t targetsAndSenders) TargetsActive() map[string][]*scrape.Target {
	const senders = "" // no job has this name
	pools := map[string][]*scrape.Target{}
	maps.Copy(pools, t.TargetRetriever.TargetsActive())
	for _, families := range layers(t.pushed) {
		target := new(scrape.Target)
		target.SetMetadataStore(families)
		pools[senders] = append(pools[senders], target)
	}
	return pools
}

// layers puts the nth description of each family in the nth layer, as a target holds only one.
func layers(pushed []metric.Metadata) []familyMetadata {
	var all []familyMetadata
	seen := map[string]int{}
	for _, m := range pushed {
		if m.Family == "" {
			continue
		}
		n := seen[m.Family]
		seen[m.Family]++
		if n == len(all) {
			all = append(all, familyMetadata{})
		}
		all[n][m.Family] = scrape.MetricMetadata{MetricFamily: m.Family, Type: m.Type, Help: m.Help, Unit: m.Unit}
	}
	return all
}

// familyMetadata implements scrape.MetricMetadataStore.
type familyMetadata map[string]scrape.MetricMetadata

func (f familyMetadata) ListMetadata() []scrape.MetricMetadata {
	return slices.Collect(maps.Values(f))
}

func (f familyMetadata) GetMetadata(family string) (scrape.MetricMetadata, bool) {
	m, ok := f[family]
	return m, ok
}

func (f familyMetadata) LengthMetadata() int { return len(f) }

func (f familyMetadata) SizeMetadata() int {
	size := 0
	for _, m := range f {
		size += len(m.Type) + len(m.Help) + len(m.Unit)
	}
	return size
}
