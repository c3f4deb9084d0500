package views

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
)

// stateCodec lays out the saved state, with a method for each type. docs/formats.md shows the same layout.
type stateCodec struct{ *savedstate.Codec }

func (s *state) describe(codec *savedstate.Codec) {
	c := stateCodec{codec}
	c.Int(&s.SavedAt)
	c.Int(&s.Finished)
	savedstate.List(codec, &s.Views, func(v **view) { savedstate.Pointer(codec, v, c.view) })
	savedstate.List(codec, &s.Outbox, c.outputPoint)
}

func (c stateCodec) view(v *view) {
	c.Text(&v.Name)
	c.Text(&v.Settings)
	c.Int(&v.Began)
	c.Int(&v.Written)
	savedstate.Map(c.Codec, &v.Groups, func(key *string, g **group) {
		savedstate.Pointer(c.Codec, g, c.group)
		if c.Reading() {
			*key = groupKey((*g).Kind, (*g).Labels)
		}
	})
}

func (c stateCodec) group(g *group) {
	savedstate.Number(c.Codec, &g.Kind)
	c.Require(g.Kind < quantileKind, "a group is of an unknown kind")
	c.Labels(&g.Labels)
	c.Text(&g.Unit)
	c.Text(&g.Help)
	c.Flags(&g.Guessed)
	c.Int(&g.Start)
	c.Int(&g.Until)
	describeSlots(c, &g.Expected, c.Int)
	savedstate.List(c.Codec, &g.Shown, func(p *part) {
		c.Text(&p.Suffix)
		c.Text(&p.Bound)
	})
	if c.Reading() {
		g.Merger = newMerger(g.Kind)
	}
	switch m := g.Merger.(type) {
	case *gauges:
		c.gauges(m)
	case *sums:
		c.sums(m)
	case *classic:
		c.classic(m)
	case *natives:
		c.natives(m)
	}
}

func describeSlots[T any](c stateCodec, all *slots[T], value func(*T)) {
	savedstate.List(c.Codec, all, func(s *slot[T]) {
		c.Int(&s.End)
		value(&s.Value)
	})
}

// describeInputs is for a map by the hash of an input's labels.
func describeInputs[T any](c stateCodec, inputs *map[uint64]*T, value func(*T)) {
	savedstate.Map(c.Codec, inputs, func(id *uint64, in **T) {
		c.Hash(id)
		savedstate.Pointer(c.Codec, in, value)
	})
}

func describeClassic[T any](c stateCodec, h *histograms.Classic[T], series func(*T)) {
	series(&h.Count)
	series(&h.Sum)
	savedstate.List(c.Codec, &h.Buckets, func(b *histograms.Bucket[T]) {
		c.Float(&b.Bound)
		series(&b.Series)
	})
}

func (c stateCodec) gauges(g *gauges) {
	c.Int(&g.Complete)
	c.Text(&g.Extreme)
	describeInputs(c, &g.Inputs, func(in *gauge) {
		c.reading(&in.Last)
		describeSlots(c, &in.Open, c.reading)
	})
}

func (c stateCodec) reading(r *reading) {
	c.Int(&r.Time)
	c.Float(&r.Value)
	c.Histogram(&r.Histogram)
}

func (c stateCodec) sums(s *sums) {
	c.Flags(&s.Signed)
	c.runningSum(&s.Sum)
	describeSlots(c, &s.Open, c.Float)
}

func (c stateCodec) runningSum(s *runningsum.Float) {
	c.Float(&s.Pending)
	c.Float(&s.Total)
}

func (c stateCodec) classic(h *classic) {
	c.Flags(&h.Signed, &h.Settled, &h.HasCount, &h.HasSum)
	describeClassic(c, &h.Classic, func(s *classicSum) {
		c.Text(&s.Text)
		c.runningSum(&s.Float)
	})
	describeInputs(c, &h.Inputs, func(in *classicInput) {
		c.Flags(&in.Scattered, &in.Waited, &in.HadEvents)
		c.Int(&in.Grew)
		describeSlots(c, &in.Open, c.span)
		describeClassic(c, &in.Classic, c.inputPart)
	})
}

func (c stateCodec) inputPart(p *inputPart) {
	c.Text(&p.Text)
	c.Flags(&p.Ended)
	c.span(&p.Seen)
	describeSlots(c, &p.Open, c.Float)
}

func (c stateCodec) span(s *span) {
	c.Int(&s.First)
	c.Int(&s.Last)
}

func (c stateCodec) natives(n *natives) {
	savedstate.List(c.Codec, &n.Bounds, c.Float)
	savedstate.Optional(c.Codec, &n.Pending, c.FloatHistogram)
	savedstate.Optional(c.Codec, &n.Total, c.FloatHistogram)
	describeSlots(c, &n.Open, func(h **histogram.FloatHistogram) { savedstate.Pointer(c.Codec, h, c.FloatHistogram) })
}

func (c stateCodec) outputPoint(p *outputPoint) {
	c.Text(&p.View)
	c.Int(&p.Start)
	c.Int(&p.Time)
	savedstate.Optional(c.Codec, &p.Metadata, func(md *metric.Metadata) {
		c.Text(&md.Family)
		c.Text((*string)(&md.Type))
		c.Text(&md.Unit)
		c.Text(&md.Help)
	})
	savedstate.List(c.Codec, &p.Rows, func(r *row) {
		c.Labels(&r.Labels)
		c.rowKind(&r.Kind)
		c.Float(&r.Value)
		c.Histogram(&r.Histogram)
	})
}

// savedKindBits gives the bits of a row's kind their places on disk, whatever metric.Kind numbers them.
var savedKindBits = [...]metric.Kind{0: metric.Cumulative, 1: metric.Interval, 3: metric.Part, 4: metric.Follows, 5: metric.Sum}

func (c stateCodec) rowKind(k *metric.Kind) {
	var saved uint64
	for i, bit := range savedKindBits {
		if k.Has(bit) {
			saved |= 1 << i
		}
	}
	c.Uint(&saved)
	if c.Reading() {
		*k = rowKindOf(saved)
	}
}

func rowKindOf(saved uint64) (k metric.Kind) {
	for i, bit := range savedKindBits {
		if saved>>i&1 != 0 {
			k |= bit
		}
	}
	return k
}
