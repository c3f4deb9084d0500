package temporality

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"math"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// v1State is the gob that format 1 has for a ToCumulative.
// Gob matches fields by name, so the names in this file must never change. Nothing writes these types.
type v1State struct {
	Clock   int64
	Streams []struct {
		Key                       string
		Start, Last, End, Touched int64
		SentAs                    uint64
		Sums                      []struct {
			ID, ValueBits uint64
			Histogram     struct {
				Int   *histogram.Histogram
				Float *histogram.FloatHistogram
			}
		}
	}
}

// UpgradeState turns a State of format 1 into one that Restore takes.
func UpgradeState(format1 []byte) ([]byte, error) {
	var old v1State
	if err := gob.NewDecoder(bytes.NewReader(format1)).Decode(&old); err != nil {
		return nil, fmt.Errorf("reading the sums of deltas: %w", err)
	}
	c := ToCumulative{clock: old.Clock, streams: make(map[string]*stream, len(old.Streams))}
	for _, s := range old.Streams {
		upgraded := &stream{start: s.Start, last: s.Last, end: s.End, touched: s.Touched, sentAs: s.SentAs}
		for _, part := range s.Sums {
			h := metric.Histogram{Int: part.Histogram.Int, Float: part.Histogram.Float}
			upgraded.sums = append(upgraded.sums, sum{id: part.ID, value: math.Float64frombits(part.ValueBits), histogram: h})
		}
		c.streams[s.Key] = upgraded
	}
	return c.State(), nil
}
