package store

import (
	"fmt"
	"time"

	"github.com/prometheus/prometheus/util/annotations"
)

// damageWarnings names all that is known to be damaged or unserved in a period.
func (v *view) damageWarnings(during period) annotations.Annotations {
	var warnings annotations.Annotations
	warn := func(lost period, cause, name string) {
		if lost.overlaps(during) {
			warnings.Add(fmt.Errorf("%w: samples from %s may be missing, because %s", annotations.PromQLWarning, lost, fmt.Sprintf(cause, name)))
		}
	}
	for _, d := range v.damaged {
		switch {
		case d.isSegment():
			warn(d.period, "the log is damaged in segment %s", d.Name)
		case findLayer(v.layers, d.Name) == nil:
			warn(d.period, "block %s is damaged", d.Name)
		}
	}
	for _, l := range v.layers {
		switch {
		case l.block.Lossy():
			warn(l.period, "block %s is damaged", l.Name)
		case l.block.Err() != nil && l.overlaps(during):
			warnings.Add(fmt.Errorf("%w: block %s is damaged, but its parity has made up for that so far", annotations.PromQLWarning, l.Name))
		}
	}
	for _, b := range v.strays {
		if b.readable {
			warn(b.period, "block %s is not in the manifest", b.name)
		}
	}
	return warnings
}

// countDamaged counts the blocks that are damaged, missing or unserved, and the damaged segments of the log.
func (v *view) countDamaged() (blocks, segments int64) {
	for _, d := range v.damaged {
		switch {
		case d.isSegment():
			segments++
		case findLayer(v.layers, d.Name) == nil:
			blocks++
		}
	}
	for _, l := range v.layers {
		if l.block.Err() != nil {
			blocks++
		}
	}
	return blocks + int64(len(v.strays)), segments
}

func (p period) String() string { return formatTime(p.MinTime) + " to " + formatTime(p.MaxTime) }

func formatTime(t int64) string { return time.UnixMilli(t).UTC().Format(time.RFC3339) }
