package history

import "github.com/onset-metrics/onset/internal/model/metric"

// cachedStep is how many samples a CachedPart reaches over at a time.
const cachedStep = 64

// CachedPart is a BlockPart that keeps the chunks that it last decoded. A chunk has thousands of samples, and
// late ones are settled against a few at a time.
type CachedPart struct {
	*BlockPart
	// room is how many more samples may be kept. Several parts share it.
	room *int
	// decoded is all of the part's samples in period.
	decoded metric.Run
	period  metric.Period
}

// Cached returns some parts in blocks, which together keep at most as many samples as room says.
func Cached(inBlocks History, room *int) History {
	parts := make([]CachedPart, len(inBlocks))
	for i, p := range inBlocks {
		parts[i] = CachedPart{BlockPart: p.(*BlockPart), room: room, period: metric.NoTime()}
		inBlocks[i] = &parts[i]
	}
	return inBlocks
}

// Reach implements Part.
func (p *CachedPart) Reach(key metric.Key) (metric.Key, bool) {
	if p.period.Has(key.Time) {
		if i := p.decoded.Search(0, key); i > 0 {
			return p.decoded.KeyAt(max(i-cachedStep, 0)), true
		}
		key = metric.FirstKey(key.Time)
	}
	return p.BlockPart.Reach(key)
}

// ReachAfter implements Part.
func (p *CachedPart) ReachAfter(key metric.Key) (metric.Key, bool) {
	if p.period.Has(key.Time) {
		if i := p.decoded.Search(0, key.Next()); i < p.decoded.Len() {
			return p.decoded.KeyAt(min(i+cachedStep, p.decoded.Len()-1)), true
		}
		key = metric.LastKey(key.Time)
	}
	return p.BlockPart.ReachAfter(key)
}

// Overlay implements Part.
func (p *CachedPart) Overlay(dst *metric.Run, from, to metric.Key) {
	wanted := metric.During(from.Time, to.Time).Within(p.Bounds())
	if !p.period.Contains(wanted) {
		if *p.room+p.decoded.Len() <= 0 {
			p.BlockPart.Overlay(dst, from, to)
			return
		}
		p.decode(wanted)
	}
	first := dst.Len()
	for i := p.decoded.Search(0, from); i < p.decoded.Len() && !to.Before(p.decoded.KeyAt(i)); i++ {
		s := p.decoded.At(i)
		dst.Append(&s)
	}
	dst.Overlay(first)
}

// decode reads the whole chunks that a period touches.
func (p *CachedPart) decode(wanted metric.Period) {
	p.period = p.Bounds()
	if from, ok := p.BlockPart.Reach(metric.LastKey(wanted.MinTime)); ok {
		p.period.MinTime = from.Time
	}
	if to, ok := p.BlockPart.ReachAfter(metric.FirstKey(wanted.MaxTime)); ok {
		p.period.MaxTime = to.Time
	}
	*p.room += p.decoded.Len()
	p.decoded.Reset()
	p.BlockPart.Overlay(&p.decoded, metric.FirstKey(p.period.MinTime), metric.LastKey(p.period.MaxTime))
	*p.room -= p.decoded.Len()
}
