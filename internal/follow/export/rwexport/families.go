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
	seen map[string]*metric.Metadata
	// latest was put there last. The next series nearly always has it too.
	latest   *metric.Metadata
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
		seen: map[string]*metric.Metadata{}, due: time.Now().Add(interval),
		interval: interval, perSend: max(c.MaxSamplesPerSend, 1),
	}
}

func (f *families) note(s series) {
	if f.seen == nil {
		return
	}
	m := s.Metadata()
	if m != f.latest && m != nil && m.Family != "" {
		f.seen[m.Family], f.latest = m, m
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
	f.latest, f.due = nil, now.Add(f.interval)
	return requests
}
