package codec

import (
	"math"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"pgregory.net/rapid"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func TestIntsRoundTrip(t *testing.T) {
	var c Coder
	for seed := range 3000 {
		column := rapid.SliceOfN(rapid.OneOf(rapid.Int64(), rapid.Int64Range(-3, 3), rapid.Just[int64](math.MinInt64)), 1, 200).Example(seed)
		r, got := NewReader(c.AppendInts(nil, column)), make([]int64, len(column))
		if c.ReadInts(&r, got); r.Err() != nil || r.Len() != 0 || !slices.Equal(got, column) {
			t.Fatalf("got %v (%v), want %v", got, r.Err(), column)
		}
	}
}

func TestTimesRoundTrip(t *testing.T) {
	var c Coder
	for seed := range 2000 {
		r := storetest.Seeded(seed)
		times := []int64{r.Int64N(2e12) - 1e12}
		step, longest, isEven := r.Int64N(1<<r.IntN(20)), int64(0), r.IntN(2) == 0
		for range r.IntN(12) {
			gap := step
			if !isEven {
				gap += r.Int64N(3)
			}
			times, longest = append(times, times[len(times)-1]+gap), max(longest, gap)
		}
		reader := NewReader(c.AppendTimes(nil, TimesOf(times), times))
		described, got := ReadTimes(&reader, false), make([]int64, len(times))
		c.ReadInts(&reader, got)
		want := Times{Samples: len(times), MinTime: times[0], MaxTime: times[len(times)-1], longestGap: longest}
		if reader.Err() != nil || described != want || !slices.Equal(got, times) {
			t.Fatalf("got %+v and %v (%v), want %v", described, got, reader.Err(), times)
		}
	}
}

func TestChunksRoundTrip(t *testing.T) {
	var c Coder
	for seed := range 600 {
		r := storetest.Seeded(seed)
		want := storetest.Run(r, 1+r.IntN(1<<r.IntN(12)))
		got := storetest.Run(r, r.IntN(3))
		kept := got.Len()
		if err := c.ReadChunk(got, want.Len(), c.AppendInts(nil, want.Times), c.AppendChunk(nil, TimesOf(want.Times), want)); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if diff := storetest.Difference(new(got.Slice(kept, got.Len())), want); diff != "" {
			t.Fatalf("seed %d: %s", seed, diff)
		}
	}
}

func encodeStream(run *metric.Run) []byte {
	var data []byte
	var stream Stream
	var prev metric.Histogram
	for i := range run.Len() {
		s := run.At(i)
		switch isPlain := s.HasValue() && s.Histogram.IsZero() && s.Doubt == nil && !stream.Doubted; {
		case isPlain && i%3 > 0 && s.Start == stream.Start && s.Claim == stream.Claim && s.Flags == stream.Flags:
			data = stream.AppendStarted(data, s.Start, s.Time, s.Value)
		default:
			data = stream.Append(data, &s, prev)
		}
		if s.HasValue() {
			prev = s.Histogram
		}
	}
	return data
}

func decodeStream(r *Reader, dst *metric.Run) {
	var stream Stream
	var s metric.Sample
	var prev metric.Histogram
	for r.Len() > 0 {
		stream.Next(r, &s, prev)
		dst.Append(&s)
		if s.HasValue() {
			prev = s.Histogram
		}
	}
}

func TestStreamsRoundTrip(t *testing.T) {
	for seed := range 600 {
		want := storetest.Run(storetest.Seeded(seed), 150)
		var got metric.Run
		r := NewReader(encodeStream(want))
		decodeStream(&r, &got)
		if diff := storetest.Difference(&got, want); diff != "" || r.Err() != nil {
			t.Fatalf("seed %d: %s (%v)", seed, diff, r.Err())
		}
	}
}

func TestStartsCostAlmostNothingInAChunk(t *testing.T) {
	size := func(fill func(s *metric.Sample)) int {
		var run metric.Run
		r, v := storetest.Seeded(1), 0.0
		for i := range int64(2000) {
			v += float64(r.IntN(20))
			s := metric.Sample{Time: 1.7e12 + 15_000*i, Value: v / 100}
			fill(&s)
			run.Append(&s)
		}
		return len(new(Coder).AppendChunk(nil, TimesOf(run.Times), &run))
	}
	plain := size(func(*metric.Sample) {})
	if entropy := 2000 * math.Log2(20) / 8; float64(plain) > 1.1*entropy {
		t.Errorf("values take %d bytes, and their entropy is %.0f", plain, entropy)
	}
	counter := size(func(s *metric.Sample) { s.Start, s.Claim, s.Flags = 1.6e12, 1.6e12, metric.Scrape.Flags() })
	deltas := size(func(s *metric.Sample) { s.Start, s.Flags = s.Time-15_000, metric.Delta })
	if counter > plain+16 || deltas > plain+16 {
		t.Errorf("%d bytes without starts, %d as a counter, %d as deltas", plain, counter, deltas)
	}
}

func TestExemplarsAndMetadataRoundTrip(t *testing.T) {
	e := exemplar.Exemplar{Labels: labels.FromStrings("trace_id", "ab\xffc"), Value: -0.25, Ts: -5, HasTs: true}
	got, err := ReadExemplars(nil, AppendExemplar(AppendExemplar(nil, &exemplar.Exemplar{Ts: 99}), &e), -5, 0)
	if err != nil || len(got) != 1 || !got[0].Equals(e) || !got[0].HasTs {
		t.Errorf("got %v, %v", got, err)
	}
	m := metric.Metadata{Family: "a", Type: "b", Unit: "c", Help: "d", Source: metric.OTLP, Origin: metric.Origin{Resource: "e", Scope: "f", Metric: "g", Attributes: "h"}}
	if r := NewReader(AppendMetadata(nil, &m, AppendText[string])); ReadMetadata(&r, r.Text) != m {
		t.Error("metadata changed")
	}
}

// What a decoder accepts must survive being encoded again.
func FuzzChunk(f *testing.F) {
	var c Coder
	for seed := range 20 {
		run := storetest.Run(storetest.Seeded(seed), 40)
		f.Add(uint8(40), c.AppendInts(nil, run.Times), c.AppendChunk(nil, TimesOf(run.Times), run))
	}
	for _, l := range latencyCases {
		times, chunk := encodedWithTimes(&c, l.run(minColumnHistograms))
		f.Add(uint8(minColumnHistograms), times, chunk)
	}
	f.Fuzz(func(t *testing.T, n uint8, times, chunk []byte) {
		var first, second metric.Run
		if c.ReadChunk(&first, int(n), times, chunk) != nil {
			return
		}
		if err := c.ReadChunk(&second, int(n), c.AppendInts(nil, first.Times), c.AppendChunk(nil, TimesOf(first.Times), &first)); err != nil {
			t.Fatal(err)
		}
		if diff := storetest.Difference(&second, &first); diff != "" {
			t.Fatal(diff)
		}
	})
}

func FuzzStream(f *testing.F) {
	for seed := range 20 {
		f.Add(encodeStream(storetest.Run(storetest.Seeded(seed), 20)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second metric.Run
		r := NewReader(data)
		if decodeStream(&r, &first); r.Err() != nil {
			return
		}
		r = NewReader(encodeStream(&first))
		decodeStream(&r, &second)
		if diff := storetest.Difference(&second, &first); diff != "" {
			t.Fatal(diff)
		}
	})
}
