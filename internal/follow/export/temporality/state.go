package temporality

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"math"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// savedState is a ToCumulative on disk. The names of its fields are part of the format.
type savedState struct {
	Clock   int64
	Streams []savedStream
}

type savedStream struct {
	Key                       string
	Start, Last, End, Touched int64
	SentAs                    uint64
	Sums                      []savedSum
}

type savedSum struct {
	ID, ValueBits uint64
	Histogram     metric.Histogram
}

// State returns what Restore needs to go on exactly as this converter would.
func (c *ToCumulative) State() []byte {
	saved := savedState{Clock: c.clock, Streams: make([]savedStream, 0, len(c.streams))}
	for key, s := range c.streams {
		sums := make([]savedSum, len(s.sums))
		for i, sum := range s.sums {
			sums[i] = savedSum{sum.id, math.Float64bits(sum.value), sum.histogram}
		}
		saved.Streams = append(saved.Streams, savedStream{key, s.start, s.last, s.end, s.touched, s.sentAs, sums})
	}
	var out bytes.Buffer
	_ = gob.NewEncoder(&out).Encode(saved) // these types and a buffer cannot fail
	return out.Bytes()
}

// Restore replaces the sums with those of a State. With an empty one, or on an error, there are none.
func (c *ToCumulative) Restore(state []byte) error {
	*c = ToCumulative{Strict: c.Strict, SentAs: c.SentAs}
	if len(state) == 0 {
		return nil
	}
	var saved savedState
	if err := gob.NewDecoder(bytes.NewReader(state)).Decode(&saved); err != nil {
		return fmt.Errorf("reading the sums of deltas: %w", err)
	}
	c.clock, c.streams = saved.Clock, make(map[string]*stream, len(saved.Streams))
	for _, s := range saved.Streams {
		sums := make([]sum, len(s.Sums))
		for i, saved := range s.Sums {
			sums[i] = sum{saved.ID, math.Float64frombits(saved.ValueBits), saved.Histogram}
		}
		c.streams[s.Key] = &stream{start: s.Start, last: s.Last, end: s.End, touched: s.Touched, sentAs: s.SentAs, sums: sums}
	}
	return nil
}
