package catalog

import (
	"fmt"

	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// DamageWarnings names all that is known to be damaged or unserved in a period.
func (s *State) DamageWarnings(during metric.Period) annotations.Annotations {
	var warnings annotations.Annotations
	warn := func(lost metric.Period, cause, name string) {
		if lost.Overlaps(during) {
			warnings.Add(fmt.Errorf("%w: samples from %s may be missing, because %s", annotations.PromQLWarning, lost, fmt.Sprintf(cause, name)))
		}
	}
	for _, d := range s.damaged {
		switch {
		case d.IsSegment():
			warn(d.Period, "the log is damaged in segment %s", d.Name)
		case FindLayer(s.Layers, d.Name) == nil:
			warn(d.Period, "block %s is damaged", d.Name)
		}
	}
	for _, l := range s.Layers {
		switch {
		case l.Block.Lossy():
			warn(l.Period, "block %s is damaged", l.Name)
		case l.Block.Err() != nil && l.Overlaps(during):
			warnings.Add(fmt.Errorf("%w: block %s is damaged, but its parity has made up for that so far", annotations.PromQLWarning, l.Name))
		}
	}
	for _, b := range s.strays {
		if b.Readable {
			warn(b.Period, "block %s is not in the manifest", b.Name)
		}
	}
	return warnings
}

// CountDamaged counts the blocks that are damaged, missing or unserved, and the damaged segments of the log.
func (s *State) CountDamaged() (blocks, segments int64) {
	for _, d := range s.damaged {
		switch {
		case d.IsSegment():
			segments++
		case FindLayer(s.Layers, d.Name) == nil:
			blocks++
		}
	}
	for _, l := range s.Layers {
		if l.Block.Err() != nil {
			blocks++
		}
	}
	return blocks + int64(len(s.strays)), segments
}
