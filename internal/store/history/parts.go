package history

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/catalog"
	"github.com/onset-metrics/onset/internal/store/head"
)

// BlockPart is a series in a block.
type BlockPart struct {
	Layer  *catalog.Layer
	Series uint32
	// key is set until the series has been looked up, which is put off until it is needed.
	key     *block.Key
	missing bool
}

// InBlocks returns a series' parts in some layers, with room for more parts.
func InBlocks(layers []*catalog.Layer, ls labels.Labels) History {
	const generations = 2
	key := block.KeyOf(ls)
	parts, h := make([]BlockPart, len(layers)), make(History, len(layers), len(layers)+generations)
	for i, l := range layers {
		parts[i] = BlockPart{Layer: l, key: &key}
		h[i] = &parts[i]
	}
	return h
}

func (p *BlockPart) found() bool {
	if p.key != nil {
		series, ok := p.Layer.Block.Find(*p.key)
		p.Series, p.missing, p.key = series, !ok, nil
	}
	return !p.missing
}

// Bounds implements Part.
func (p *BlockPart) Bounds() metric.Period { return p.Layer.Period }

// Overlaps implements Part.
func (p *BlockPart) Overlaps(during metric.Period) bool {
	return p.found() && p.Layer.Block.Overlaps(p.Series, during.MinTime, during.MaxTime)
}

// Reach implements Part.
func (p *BlockPart) Reach(key metric.Key) (metric.Key, bool) {
	if !p.found() {
		return metric.Key{}, false
	}
	from, ok := p.Layer.Block.Reach(p.Series, p.undeletedUntil(key.Previous().Time)+1)
	return metric.FirstKey(from), ok
}

// ReachAfter implements Part.
func (p *BlockPart) ReachAfter(key metric.Key) (metric.Key, bool) {
	if !p.found() {
		return metric.Key{}, false
	}
	until, ok := p.Layer.Block.ReachAfter(p.Series, max(key.Next().Time, p.Layer.MinTime)-1)
	return metric.LastKey(until), ok
}

// undeletedUntil moves a time back past the deletions that end the part's samples up to it, so that
// looking for a previous sample does not decode them all.
func (p *BlockPart) undeletedUntil(t int64) int64 {
	l := p.Layer
	t = min(t, l.MaxTime)
	for t >= l.MinTime {
		i := slices.IndexFunc(l.Deletions, func(d catalog.Deletion) bool { return d.Has(t) && d.Series.Contains(p.Series) })
		if i < 0 {
			break
		}
		t = max(l.Deletions[i].MinTime, l.MinTime) - 1
	}
	return t
}

// HasDeletion reports whether any time of a period is deleted of a series that has been found.
func (p *BlockPart) HasDeletion(during metric.Period) bool {
	return slices.ContainsFunc(p.Layer.Deletions, func(d catalog.Deletion) bool { return d.Overlaps(during) && d.Series.Contains(p.Series) })
}

// Overlay implements Part.
func (p *BlockPart) Overlay(dst *metric.Run, from, to metric.Key) {
	if !p.found() {
		return
	}
	first := dst.Len()
	p.Layer.Block.Read(p.Series, dst, from.Time, p.undeletedUntil(to.Time))
	dst.ClipKeys(first, from, to)
	for _, d := range p.Layer.Deletions {
		if d.Series.Contains(p.Series) {
			dst.Delete(dst.Between(first, d.MinTime, d.MaxTime))
		}
	}
	dst.Overlay(first)
}

// Exemplars implements Part.
func (p *BlockPart) Exemplars(dst []exemplar.Exemplar, during metric.Period) []exemplar.Exemplar {
	if !p.found() {
		return dst
	}
	own := p.Layer.Block.Exemplars(p.Series, during.MinTime, during.MaxTime)
	for _, d := range p.Layer.Deletions {
		if d.Series.Contains(p.Series) {
			own = slices.DeleteFunc(own, func(e exemplar.Exemplar) bool { return d.Has(e.Ts) })
		}
	}
	return append(dst, own...)
}

// HeadPart is a series in a generation of the head.
type HeadPart struct {
	head.Snapshot
	// Generation bounds what is read.
	Generation metric.Period
}

// Bounds implements Part.
func (p *HeadPart) Bounds() metric.Period { return p.Generation }

// Overlaps implements Part.
func (p *HeadPart) Overlaps(during metric.Period) bool {
	return p.Stream.Overlaps(during) || p.Late.Overlaps(during)
}

// Reach implements Part.
func (p *HeadPart) Reach(key metric.Key) (metric.Key, bool) {
	late, hasLate := p.Late.Reach(key)
	from, ok := p.Stream.Reach(min(key.Previous().Time, math.MaxInt64-1) + 1)
	if !ok || hasLate && from <= late.Time {
		return late, hasLate
	}
	return metric.FirstKey(from), true
}

// ReachAfter implements Part.
func (p *HeadPart) ReachAfter(key metric.Key) (metric.Key, bool) {
	late, hasLate := p.Late.ReachAfter(key)
	until, ok := p.Stream.ReachAfter(max(key.Next().Time, math.MinInt64+1) - 1)
	if !ok || hasLate && until >= late.Time {
		return late, hasLate
	}
	return metric.LastKey(until), true
}

// Overlay implements Part.
func (p *HeadPart) Overlay(dst *metric.Run, from, to metric.Key) {
	first := dst.Len()
	p.Stream.Read(dst, metric.During(from.Time, to.Time))
	dst.ClipKeys(first, from, to)
	dst.Overlay(first)
	if len(p.Late) > 0 {
		first = dst.Len()
		p.Late.Read(dst, from, to)
		dst.Overlay(first)
	}
}
