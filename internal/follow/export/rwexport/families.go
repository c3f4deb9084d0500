package rwexport

import (
	"maps"
	"slices"
	"time"

	"github.com/prometheus/prometheus/prompb"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// families collects the metadata that 1.0 sends apart from the samples, once in each period.
type families struct {
	// seen is nil if none is to be sent.
	seen     map[string]*metric.Metadata
	period   uint32
	due      time.Time
	interval time.Duration
	perSend  int
}

func newFamilies(s *settings) families {
	c := s.MetadataConfig
	if !c.Send || s.isV2() {
		return families{}
	}
	interval := time.Duration(c.SendInterval)
	return families{
		seen: map[string]*metric.Metadata{}, period: 1, due: time.Now().Add(interval),
		interval: interval, perSend: max(c.MaxSamplesPerSend, 1),
	}
}

func (f *families) note(s *series) {
	if s.described == f.period {
		return
	}
	if s.described = f.period; s.metadata != nil && s.metadata.Family != "" {
		f.seen[s.metadata.Family] = s.metadata
	}
}

func (f *families) takeIfDue(now time.Time) (requests []export.Request) {
	if len(f.seen) == 0 || now.Before(f.due) {
		return nil
	}
	for names := range slices.Chunk(slices.Sorted(maps.Keys(f.seen)), f.perSend) {
		r := &request{}
		for _, name := range names {
			m := f.seen[name]
			r.families = append(r.families, prompb.MetricMetadata{
				MetricFamilyName: name, Type: prompb.FromMetadataType(m.Type), Help: m.Help, Unit: m.Unit,
			})
		}
		requests = append(requests, r)
	}
	clear(f.seen)
	f.period, f.due = f.period+1, now.Add(f.interval)
	return requests
}
