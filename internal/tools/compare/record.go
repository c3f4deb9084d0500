package compare

import (
	"cmp"
	"math"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
)

// tolerance is the share by which two values may differ through rounding alone.
const tolerance = 1e-9

// valuePair is the value of one series at one evaluation, in each mode that gives it one.
type valuePair struct {
	labels labels.Labels
	at     time.Time
	values [2]float64
	has    [2]bool
}

func (p *valuePair) differs() bool {
	a, b := p.values[classic], p.values[exact]
	isClose := !math.IsInf(a-b, 0) && math.Abs(a-b) <= tolerance*max(math.Abs(a), math.Abs(b))
	return p.has[classic] != p.has[exact] || cmp.Compare(a, b) != 0 && !isClose
}

// distance takes a missing value for 0. It is NaN if a value is, which cmp ranks below all numbers.
func (p *valuePair) distance() float64 { return math.Abs(p.values[classic] - p.values[exact]) }

// valueTally counts the values that differ between the modes, and keeps the pair that differs most.
type valueTally struct {
	total, differing int
	widest           *valuePair
}

func (t *valueTally) observe(at time.Time, results [2]promql.Vector) {
	// The pairs stay in the order of the results, so that equal distances always give the same widest one.
	pairs := make([]valuePair, 0, len(results[exact]))
	places := make(map[string]int, len(results[exact]))
	var key []byte
	for mode, vector := range results {
		for _, sample := range vector {
			key = sample.Metric.Bytes(key)
			place, seen := places[string(key)]
			if !seen {
				place = len(pairs)
				places[string(key)] = place
				pairs = append(pairs, valuePair{labels: sample.Metric, at: at})
			}
			pairs[place].values[mode], pairs[place].has[mode] = sample.F, true
		}
	}
	t.total += len(pairs)
	for _, pair := range pairs {
		if !pair.differs() {
			continue
		}
		t.differing++
		if t.widest == nil || cmp.Less(t.widest.distance(), pair.distance()) {
			t.widest = new(pair)
		}
	}
}
