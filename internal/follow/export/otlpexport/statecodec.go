package otlpexport

import (
	"unique"

	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// stateCodec lays out the saved state, with a method for each type. docs/formats.md shows the same layout.
type stateCodec struct{ *savedstate.Codec }

func (s *savedState) describe(codec *savedstate.Codec) {
	c := stateCodec{codec}
	c.Bytes(&s.Sums)
	c.Int(&s.Clock)
	describeMemory(c, &s.Anchors, func(a *anchor) {
		c.Int(&a.Start)
		c.Flags(&a.Suspended)
		c.parts(&a.Offsets)
	})
	describeMemory(c, &s.Extremes, func(e *extremes) {
		c.Int(&e.Start)
		c.parts(&e.Parts)
	})
	describeMemory(c, &s.Pending, c.parts)
	describeMemory(c, &s.Exemplars, c.exemplars)
	describeMemory(c, &s.Shapes, func(s *shape) {
		c.Int(&s.Time)
		savedstate.Number(codec, &s.Parts)
	})
	savedstate.List(codec, &s.Held, func(h **heldPoint) { savedstate.Pointer(codec, h, c.heldPoint) })
}

func describeMemory[T any](c stateCodec, m *memory[T], value func(*T)) {
	savedstate.Map(c.Codec, m, func(key *streamKey, k *kept[T]) {
		c.Hash(&key.ID)
		c.form(&key.Form)
		c.Int(&k.Until)
		value(&k.Value)
	})
}

func (c stateCodec) form(f *form) {
	savedstate.Number(c.Codec, f)
	c.Require(*f <= summaryForm, "a point is of an unknown form")
}

func (c stateCodec) parts(parts *[]part) {
	savedstate.List(c.Codec, parts, func(p *part) {
		c.part(p)
		savedstate.Optional(c.Codec, &p.base, c.part)
	})
}

func (c stateCodec) part(p *part) {
	savedstate.Number(c.Codec, &p.Part)
	c.Flags(&p.Stale)
	c.Float(&p.Bound)
	c.Float(&p.Value)
	savedstate.Optional(c.Codec, &p.Native, c.FloatHistogram)
}

func (c stateCodec) exemplars(messages *[][]byte) { savedstate.List(c.Codec, messages, c.Bytes) }

func (c stateCodec) heldPoint(h *heldPoint) {
	c.Hash(&h.stream.id)
	c.form(&h.Form)
	c.Int(&h.until)
	c.header(&h.stream.resource)
	c.header(&h.stream.scope)
	c.header(&h.stream.metric)
	c.sharedText(&h.stream.attributes)
	c.Int(&h.Time)
	c.Flags(&h.Delta)
	c.lead(&h.Lead)
	c.parts(&h.Parts)
	c.Require(len(h.Parts) > 0, "a point has no parts")
	c.exemplars(&h.Exemplars)
}

func (c stateCodec) sharedText(h *unique.Handle[string]) {
	if !c.Reading() {
		c.Text(new(h.Value()))
		return
	}
	var text string
	c.Text(&text)
	*h = unique.Make(text)
}

func (c stateCodec) header(h *header) {
	if !c.Reading() {
		c.Text(new(h.Value()))
		return
	}
	var message []byte
	c.Bytes(&message)
	*h = headerOf(message)
}

func (c stateCodec) lead(l *lead) {
	savedstate.Number(c.Codec, &l.Rank)
	savedstate.Number(c.Codec, &l.Step)
	c.Flags(&l.Late, &l.Doubted)
	c.Int(&l.Start)
	c.Int(&l.PreviousStart)
	c.Int(&l.Since)
	c.Int(&l.Interval)
	c.Uint(&l.Nanos)
	savedstate.Number(c.Codec, &l.Provenance.Flags)
	c.Int(&l.Provenance.Claim)
	savedstate.Optional(c.Codec, &l.Provenance.Decision, func(d *metric.Decision) {
		c.Flags(&d.Restarted)
		savedstate.Number(c.Codec, &d.Reason)
		c.Int(&d.Previous)
		c.Int(&d.Since)
	})
}
