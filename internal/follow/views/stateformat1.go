package views

import (
	"bytes"
	"encoding/gob"
	"fmt"

	"github.com/klauspost/compress/s2"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/runningsum"
)

// In format 1 the state is a gob under S2 compression. Gob matches fields by name, so the names in
// this file must never change. Nothing writes these types.
type (
	v1State struct {
		Views             []v1View
		Outbox            []v1Point
		Finished, SavedAt int64
	}
	v1View struct {
		Name, Settings string
		Began, Written int64
		Groups         map[string]v1Group
	}
	v1Group struct {
		Kind         uint8
		Labels       v1Labels
		Unit, Help   string
		Guessed      bool
		Merger       interface{ upgrade() merger }
		Start, Until int64
		Expected     []v1Slot[int64]
		Shown        []struct{ Suffix, Bound string }
	}
	v1Slot[T any] struct {
		End   int64
		Value T
	}
	v1Labels    struct{ labels labels.Labels }
	v1Histogram struct {
		Int   *histogram.Histogram
		Float *histogram.FloatHistogram
	}

	v1Gauges struct {
		Inputs map[uint64]struct {
			Last v1Reading
			Open []v1Slot[v1Reading]
		}
		Complete int64
		Extreme  string
	}
	v1Reading struct {
		Time      int64
		Value     float64
		Histogram v1Histogram
	}

	v1Sums struct {
		Open   []v1Slot[float64]
		Flow   v1Flow
		Signed bool
	}
	v1Flow struct{ Owed, Total float64 }

	v1Classic struct {
		Inputs  map[uint64]v1ClassicInput
		Buckets []struct {
			Bound float64
			Text  string
			Flow  v1Flow
		}
		Count, Sum                        v1Flow
		Settled, HasCount, HasSum, Signed bool
	}
	v1ClassicInput struct {
		Buckets                      []v1InputPart
		Count, Sum                   v1InputPart
		Open                         []v1Slot[v1Span]
		Grew                         int64
		Scattered, Waited, HadEvents bool
	}
	v1InputPart struct {
		Bound float64
		Text  string
		Seen  v1Span
		Ended bool
		Open  []v1Slot[float64]
	}
	v1Span struct{ First, Last int64 }

	v1Natives struct {
		Open        []v1Slot[histogram.FloatHistogram]
		Owed, Total *histogram.FloatHistogram
		Bounds      []float64
	}

	v1Point struct {
		View        string
		Start, Time int64
		Metadata    *struct{ Family, Type, Unit, Help string }
		Rows        []struct {
			Labels    v1Labels
			Kind      uint8
			Value     float64
			Histogram v1Histogram
		}
	}
)

func init() {
	gob.RegisterName("gauges", &v1Gauges{})
	gob.RegisterName("sums", &v1Sums{})
	gob.RegisterName("classic", &v1Classic{})
	gob.RegisterName("natives", &v1Natives{})
}

// GobDecode reads labels, which had the layout that they still have.
func (l *v1Labels) GobDecode(data []byte) error {
	return savedstate.Unmarshal(data, func(c *savedstate.Codec) { c.Labels(&l.labels) })
}

// upgradeState turns a state of format 1, after its version, into the uncompressed fields of the current one.
func upgradeState(data []byte) ([]byte, error) {
	var old v1State
	if err := gob.NewDecoder(s2.NewReader(bytes.NewReader(data), s2.ReaderMaxBlockSize(64<<10))).Decode(&old); err != nil {
		return nil, err
	}
	s := state{Finished: old.Finished, SavedAt: old.SavedAt}
	for _, v := range old.Views {
		groups := make(map[string]*group, len(v.Groups))
		for key, g := range v.Groups {
			if g.Merger == nil {
				return nil, fmt.Errorf("view %q has an empty group", v.Name)
			}
			groups[key] = g.upgrade()
		}
		s.Views = append(s.Views, &view{Name: v.Name, Settings: v.Settings, Began: v.Began, Written: v.Written, Groups: groups})
	}
	for _, p := range old.Outbox {
		s.Outbox = append(s.Outbox, p.upgrade())
	}
	return savedstate.Marshal(s.describe), nil
}

func upgradeSlots[Old, New any](old []v1Slot[Old], upgrade func(Old) New) (all slots[New]) {
	for _, s := range old {
		all = append(all, slot[New]{End: s.End, Value: upgrade(s.Value)})
	}
	return all
}

func unchanged[T any](value T) T { return value }

func (old *v1Group) upgrade() *group {
	g := &group{
		Kind: kind(old.Kind), Labels: old.Labels.labels, Unit: old.Unit, Help: old.Help, Guessed: old.Guessed,
		Merger: old.Merger.upgrade(), Start: old.Start, Until: old.Until, Expected: upgradeSlots(old.Expected, unchanged),
	}
	for _, p := range old.Shown {
		g.Shown = append(g.Shown, part{Suffix: p.Suffix, Bound: p.Bound})
	}
	return g
}

func (old v1Histogram) upgrade() metric.Histogram {
	return metric.Histogram{Int: old.Int, Float: old.Float}
}

func (old *v1Gauges) upgrade() merger {
	g := &gauges{Inputs: map[uint64]*gauge{}, Complete: old.Complete, Extreme: old.Extreme}
	for id, in := range old.Inputs {
		g.Inputs[id] = &gauge{Last: in.Last.upgrade(), Open: upgradeSlots(in.Open, v1Reading.upgrade)}
	}
	return g
}

func (old v1Reading) upgrade() reading {
	return reading{Time: old.Time, Value: old.Value, Histogram: old.Histogram.upgrade()}
}

func (old *v1Sums) upgrade() merger {
	return &sums{Open: upgradeSlots(old.Open, unchanged), Sum: old.Flow.upgrade(), Signed: old.Signed}
}

func (old v1Flow) upgrade() runningsum.Float {
	return runningsum.Float{Pending: old.Owed, Total: old.Total}
}

func (old *v1Classic) upgrade() merger {
	h := &classic{Inputs: map[uint64]*classicInput{}, Settled: old.Settled, HasCount: old.HasCount, HasSum: old.HasSum, Signed: old.Signed}
	h.Count.Float, h.Sum.Float = old.Count.upgrade(), old.Sum.upgrade()
	for _, b := range old.Buckets {
		h.Buckets.Append(b.Bound, classicSum{Text: b.Text, Float: b.Flow.upgrade()})
	}
	for id, in := range old.Inputs {
		h.Inputs[id] = in.upgrade()
	}
	return h
}

func (old *v1ClassicInput) upgrade() *classicInput {
	in := &classicInput{Open: upgradeSlots(old.Open, v1Span.upgrade), Scattered: old.Scattered, Grew: old.Grew, Waited: old.Waited, HadEvents: old.HadEvents}
	in.Count, in.Sum = old.Count.upgrade(), old.Sum.upgrade()
	for _, b := range old.Buckets {
		in.Buckets.Append(b.Bound, b.upgrade())
	}
	return in
}

func (old *v1InputPart) upgrade() inputPart {
	return inputPart{Text: old.Text, Seen: old.Seen.upgrade(), Ended: old.Ended, Open: upgradeSlots(old.Open, unchanged)}
}

func (old v1Span) upgrade() span { return span(old) }

func (old *v1Natives) upgrade() merger {
	open := upgradeSlots(old.Open, func(h histogram.FloatHistogram) *histogram.FloatHistogram { return &h })
	return &natives{Open: open, Pending: old.Owed, Total: old.Total, Bounds: old.Bounds}
}

func (old *v1Point) upgrade() outputPoint {
	p := outputPoint{View: old.View, Start: old.Start, Time: old.Time}
	if md := old.Metadata; md != nil {
		p.Metadata = &metric.Metadata{Family: md.Family, Type: model.MetricType(md.Type), Unit: md.Unit, Help: md.Help}
	}
	for _, r := range old.Rows {
		p.Rows = append(p.Rows, row{Labels: r.Labels.labels, Kind: rowKindOf(uint64(r.Kind)), Value: r.Value, Histogram: r.Histogram.upgrade()})
	}
	return p
}
