package store

import (
	"slices"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/block"
	"github.com/onset-metrics/onset/internal/store/head"
)

// blockPart is a series in a block. With a key, it is looked up only when first needed.
type blockPart struct {
	layer   *layer
	series  uint32
	key     *block.Key
	missing bool
}

func (p *blockPart) found() bool {
	if p.key != nil {
		series, ok := p.layer.block.Find(*p.key)
		p.series, p.missing, p.key = series, !ok, nil
	}
	return !p.missing
}

func (p *blockPart) bounds() period { return p.layer.period }

func (p *blockPart) overlaps(during period) bool {
	return p.found() && p.layer.block.Overlaps(p.series, during.MinTime, during.MaxTime)
}

func (p *blockPart) reach(t int64) (int64, bool) {
	if !p.found() {
		return 0, false
	}
	return p.layer.block.Reach(p.series, p.undeletedUntil(t-1)+1)
}

// undeletedUntil moves a time back past the deletions that end the part's samples up to it, so that
// looking for a previous sample does not decode them all.
func (p *blockPart) undeletedUntil(t int64) int64 {
	t = min(t, p.layer.MaxTime)
	for t >= p.layer.MinTime {
		i := slices.IndexFunc(p.layer.deleted, func(d deletion) bool { return d.has(t) && d.series.Contains(p.series) })
		if i < 0 {
			break
		}
		t = max(p.layer.deleted[i].MinTime, p.layer.MinTime) - 1
	}
	return t
}

func (p *blockPart) lay(dst *metric.Run, during period) {
	if !p.found() {
		return
	}
	first := dst.Len()
	p.layer.block.Read(p.series, dst, during.MinTime, p.undeletedUntil(during.MaxTime))
	for _, d := range p.layer.deleted {
		if d.series.Contains(p.series) {
			dst.Delete(dst.Between(first, d.MinTime, d.MaxTime))
		}
	}
	overlay(dst, first)
}

func (p *blockPart) exemplars(dst []exemplar.Exemplar, during period) []exemplar.Exemplar {
	if !p.found() {
		return dst
	}
	own := p.layer.block.Exemplars(p.series, during.MinTime, during.MaxTime)
	for _, d := range p.layer.deleted {
		if d.series.Contains(p.series) {
			own = slices.DeleteFunc(own, func(e exemplar.Exemplar) bool { return d.has(e.Ts) })
		}
	}
	return append(dst, own...)
}

// headPart is a series in a generation of the head.
type headPart struct {
	head.Snapshot
	generation period
}

func (p *headPart) bounds() period { return p.generation }

func (p *headPart) overlaps(during period) bool {
	return p.Stream.Overlaps(during.MinTime, during.MaxTime) || p.Late.Overlaps(during.MinTime, during.MaxTime)
}

func (p *headPart) reach(t int64) (int64, bool) {
	from, ok := p.Stream.Reach(t)
	if late, hasLate := p.Late.Reach(t); hasLate && (!ok || late > from) {
		return late, true
	}
	return from, ok
}

func (p *headPart) lay(dst *metric.Run, during period) {
	first := dst.Len()
	p.Stream.Read(dst, during.MinTime, during.MaxTime)
	overlay(dst, first)
	first = dst.Len()
	p.Late.Read(dst, during.MinTime, during.MaxTime)
	overlay(dst, first)
}

func (p *headPart) exemplars(dst []exemplar.Exemplar, during period) []exemplar.Exemplar {
	return p.Exemplars(dst, during.MinTime, during.MaxTime)
}
