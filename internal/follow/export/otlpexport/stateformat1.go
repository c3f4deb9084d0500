package otlpexport

import (
	"bytes"
	"encoding/gob"
	"fmt"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/follow/export/temporality"
	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/savedstate"
	"github.com/onset-metrics/onset/internal/model/starts"
)

// In format 1 the state is a gob.
// Gob matches fields by name, so the names in this file must never change. Nothing writes these types.
type (
	v1State struct {
		State struct {
			Clock     int64
			Anchors   v1Memory[v1Anchor]
			Extremes  v1Memory[v1Extremes]
			Owed      v1Memory[[]v1Part]
			Exemplars v1Memory[[][]byte]
			Shapes    v1Memory[v1Shape]
		}
		Sums []byte
		Held []v1HeldPoint
	}
	v1Memory[T any] map[v1StreamKey]struct {
		Value T
		Until int64
	}
	v1StreamKey struct {
		ID   uint64
		Form uint8
	}
	v1Anchor struct {
		Start   int64
		Offsets []v1Part
	}
	v1Extremes struct {
		Start int64
		Parts []v1Part
	}
	v1Shape struct {
		Time  int64
		Parts int
	}
	v1Part struct {
		Part         uint8
		Bound, Value float64
		Native       *histogram.FloatHistogram
		Stale        bool
	}
	v1HeldPoint struct {
		Resource, Scope, Metric, Attributes string
		ID                                  uint64
		Until                               int64
		Point                               struct {
			Form      uint8
			Delta     bool
			Time      int64
			Parts     []v1Part
			Exemplars [][]byte
			Lead      struct {
				Rank, Step             uint8
				Start, Since, Interval int64
				Late                   bool
				Nanos                  uint64
			}
		}
	}
)

func upgradeState(format1 []byte) ([]byte, error) {
	var old v1State
	if err := gob.NewDecoder(bytes.NewReader(format1)).Decode(&old); err != nil {
		return nil, fmt.Errorf("reading the state of the OTLP export: %w", err)
	}
	sums, err := temporality.UpgradeState(old.Sums)
	if err != nil {
		return nil, err
	}
	saved := savedState{Sums: sums, state: state{
		Clock:     old.State.Clock,
		Anchors:   upgradeMemory(old.State.Anchors, func(a v1Anchor) anchor { return anchor{Start: a.Start, Offsets: upgradeParts(a.Offsets)} }),
		Extremes:  upgradeMemory(old.State.Extremes, func(e v1Extremes) extremes { return extremes{Start: e.Start, Parts: upgradeParts(e.Parts)} }),
		Pending:   upgradeMemory(old.State.Owed, upgradeParts),
		Exemplars: upgradeMemory(old.State.Exemplars, func(messages [][]byte) [][]byte { return messages }),
		Shapes:    upgradeMemory(old.State.Shapes, func(s v1Shape) shape { return shape(s) }),
	}}
	for _, h := range old.Held {
		saved.Held = append(saved.Held, h.upgrade())
	}
	return savedstate.Marshal(saved.describe), nil
}

func upgradeMemory[Old, New any](old v1Memory[Old], upgrade func(Old) New) memory[New] {
	m := make(memory[New], len(old))
	for key, k := range old {
		m[streamKey{ID: key.ID, Form: form(key.Form)}] = kept[New]{Value: upgrade(k.Value), Until: k.Until}
	}
	return m
}

func upgradeParts(old []v1Part) (parts []part) {
	for _, p := range old {
		parts = append(parts, part{Part: otlpmap.Part(p.Part), Bound: p.Bound, Value: p.Value, Native: p.Native, Stale: p.Stale})
	}
	return parts
}

func (old *v1HeldPoint) upgrade() *heldPoint {
	p, l := &old.Point, &old.Point.Lead
	h := &heldPoint{until: old.Until}
	h.stream = stream{
		resource: headerOf([]byte(old.Resource)), scope: headerOf([]byte(old.Scope)), metric: headerOf([]byte(old.Metric)),
		attributes: headerOf([]byte(old.Attributes)), id: old.ID,
	}
	h.Form, h.Delta, h.Time = form(p.Form), p.Delta, p.Time
	h.Parts, h.Exemplars = upgradeParts(p.Parts), p.Exemplars
	h.Lead = lead{Rank: rank(l.Rank), Start: l.Start, Step: starts.Step(l.Step), Since: l.Since, Interval: l.Interval, Late: l.Late, Nanos: l.Nanos}
	return h
}
