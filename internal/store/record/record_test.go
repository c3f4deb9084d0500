package record

import (
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/storetest"
)

func rewrite(payload []byte) ([]byte, error) {
	var w Writer
	err := Read(payload, func(e *Entry) {
		switch e.Op {
		case Series:
			w.Series(e.Series, listOf(e.Labels), e.MetadataNumber)
		case Metadata:
			w.Metadata(e.MetadataNumber, &e.Metadata)
		case Exemplar:
			w.Exemplar(e.Series, &e.Exemplar)
		case Neighbours:
			w.Neighbours(e.Series, &e.Neighbours[0], &e.Neighbours[1], &e.Neighbours[2])
		default:
			w.Sample(e.Op, e.Series, &e.Sample)
		}
	})
	return w.Bytes(), err
}

func example(seed int) (payload []byte, samples *metric.Run, series []uint32) {
	var w Writer
	r := storetest.Seeded(seed)
	w.Metadata(3, &metric.Metadata{Family: "x", Help: "y"})
	w.Series(7, listOf(labels.FromStrings("__name__", "x")), 3)
	w.Exemplar(7, &exemplar.Exemplar{Ts: 4, Labels: labels.FromStrings("id", "1")})
	w.Neighbours(7, &metric.Sample{Time: 5, Value: 1}, nil, nil)
	samples = storetest.Run(r, 30)
	for i := range samples.Len() {
		series = append(series, r.Uint32())
		w.Sample(Op(i%3), series[i], new(samples.At(i)))
	}
	return w.Bytes(), samples, series
}

func TestRoundTrip(t *testing.T) {
	for seed := range 200 {
		payload, want, series := example(seed)
		var got metric.Run
		err := Read(payload, func(e *Entry) {
			if i := got.Len(); e.Op <= Amended {
				if got.Append(&e.Sample); e.Series != series[i] || e.Op != Op(i%3) {
					t.Fatalf("seed %d: entry %d is %v of series %d", seed, i, e.Op, e.Series)
				}
			}
		})
		if diff := storetest.Difference(&got, want); diff != "" || err != nil {
			t.Fatalf("seed %d: %s (%v)", seed, diff, err)
		}
		if again, _ := rewrite(payload); string(again) != string(payload) {
			t.Fatalf("seed %d: the entries changed", seed)
		}
	}
}

// Neighbours in a record are different series, so any field may differ from the one before.
func TestFloatReadsBackLikeSample(t *testing.T) {
	r := storetest.Seeded(1)
	var w Writer
	var want, got metric.Run
	for series := range uint32(5000) {
		times := []int64{0, 0, -7, 1000, 2000, r.Int64()}
		pick := func() int64 { return times[r.IntN(len(times))] }
		s := metric.Sample{Start: pick(), Time: pick(), Value: float64(r.IntN(200)) / 2, Flags: metric.Flags(r.IntN(2)) * metric.Inferred}
		s.Claim = []int64{s.Start, s.Start, s.Start - 5, pick()}[r.IntN(4)]
		if r.IntN(8) == 0 {
			s = storetest.Run(r, 1).At(0)
			w.Sample(Newest, series, &s)
		} else {
			w.Float(series, s.Start, s.Claim, s.Flags, s.Time, s.Value)
		}
		want.Append(&s)
	}
	err := Read(w.Bytes(), func(e *Entry) { got.Append(&e.Sample) })
	if diff := storetest.Difference(&got, &want); diff != "" || err != nil {
		t.Fatalf("%s (%v)", diff, err)
	}
}

func FuzzRead(f *testing.F) {
	for seed := range 10 {
		payload, _, _ := example(seed)
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		if once, err := rewrite(payload); err == nil {
			if _, err := rewrite(once); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func listOf(ls labels.Labels) (list []labels.Label) {
	ls.Range(func(l labels.Label) { list = append(list, l) })
	return list
}

func TestDefinitionsShareLabelsAndReadAlone(t *testing.T) {
	r := storetest.Seeded(1)
	var w Writer
	var want []string
	for series := range uint32(2000) {
		b := labels.NewBuilder(labels.FromStrings("__name__", strings.Repeat("x", 100)))
		for range r.IntN(5) {
			b.Set(string(rune('a'+r.IntN(4))), strconv.Itoa(r.IntN(2)))
		}
		w.Series(series, listOf(b.Labels()), 0)
		w.Sample(Newest, series, &metric.Sample{Time: 1})
		want = append(want, b.Labels().String())
	}
	for _, payload := range [][]byte{w.Record().Payload, w.Record().Definitions} {
		var got []string
		require.NoError(t, Read(payload, func(e *Entry) {
			if e.Op == Series {
				got = append(got, e.Labels.String())
			}
		}))
		require.Equal(t, want, got)
		require.Less(t, len(payload), 20*len(want))
	}
}
