package kernel

import (
	"github.com/prometheus/prometheus/model/histogram"

	"github.com/onset-metrics/onset/internal/model/histograms"
)

// answerMemory is where the kernels work out their histograms.
type answerMemory struct {
	// Of all, so many are lent out. The next one is the draft.
	all       []*histogram.FloatHistogram
	lent      int
	lentBytes int
	// mostBytes is the most that has been lent at once.
	mostBytes int
}

func (m *answerMemory) takeBack() { m.lent, m.lentBytes = 0, 0 }

// draft returns a histogram to overwrite. It is the same one until that is delivered.
func (e *Evaluator) draft() *histogram.FloatHistogram {
	m := &e.answers
	if m.lent == len(m.all) {
		m.all = append(m.all, new(histogram.FloatHistogram))
	}
	return m.all[m.lent]
}

// deliver makes the draft a point's answer.
func (e *Evaluator) deliver(p *Point) {
	h := e.draft()
	if !e.call.LendsHistograms {
		h = h.Copy()
	} else {
		m := &e.answers
		m.lent, m.lentBytes = m.lent+1, m.lentBytes+h.Size()
		m.mostBytes = max(m.mostBytes, m.lentBytes)
	}
	p.Histogram, p.Found = h, true
}

// deliverRise is deliver for a difference of counters, which Prometheus makes a gauge and compacts.
func (e *Evaluator) deliverRise(p *Point) {
	h := e.draft()
	h.CounterResetHint = histogram.GaugeType
	if e.call.LendsHistograms {
		histograms.Trim(h)
	} else {
		histograms.Compact(h)
	}
	e.deliver(p)
}
