package stream

import (
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
)

// pointBytes is about how long the text of a float with its time is.
const pointBytes = 32

// list is the long part of a reply. Several goroutines encode its items at once.
type list interface {
	len() int
	// bytes is about how long the text of an item is.
	bytes(i int) int
	encode(p *piece, i int)
}

type stringList []string

func (l stringList) len() int               { return len(l) }
func (l stringList) bytes(i int) int        { return len(l[i]) + len(`"",`) }
func (l stringList) encode(p *piece, i int) { p.text = appendString(p.text, l[i], &inList) }

type labelsList []labels.Labels

func (l labelsList) len() int               { return len(l) }
func (l labelsList) bytes(i int) int        { return labelsBytes(l[i]) }
func (l labelsList) encode(p *piece, i int) { p.text = appendLabels(p.text, l[i]) }

func labelsBytes(set labels.Labels) int { return int(set.ByteSize())*5/4 + len(`{"metric":{}},`) }

type vectorList promql.Vector

func (l vectorList) len() int { return len(l) }

func (l vectorList) bytes(i int) int {
	return labelsBytes(l[i].Metric) + pointBytes + histogramBytes(l[i].H)
}

func (l vectorList) encode(p *piece, i int) {
	sample := &l[i]
	p.add(`{"metric":`)
	p.text = appendLabels(p.text, sample.Metric)
	if sample.H == nil {
		p.add(`,"value":`)
		p.text = appendFloatPoint(p.text, sample.T, sample.F)
	} else {
		p.add(`,"histogram":`)
		p.text = appendHistogramPoint(p.text, sample.T, sample.H)
	}
	p.add(`}`)
}

func appendFloatPoint(b []byte, t int64, v float64) []byte {
	b = appendPointStart(b, t)
	b = appendFloat(b, v)
	return append(b, `"]`...)
}

func appendPointStart(b []byte, t int64) []byte {
	b = append(b, '[')
	b = appendTime(b, t)
	return append(b, `,"`...)
}

type matrixList promql.Matrix

func (l matrixList) len() int { return len(l) }

func (l matrixList) bytes(i int) int {
	bytes := labelsBytes(l[i].Metric) + pointBytes*len(l[i].Floats)
	for _, point := range l[i].Histograms {
		bytes += histogramBytes(point.H)
	}
	return bytes
}

func (l matrixList) encode(p *piece, i int) {
	series := &l[i]
	p.add(`{"metric":`)
	p.text = appendLabels(p.text, series.Metric)
	floats := field{opening: `,"values":[`}
	for _, point := range series.Floats {
		floats.next(p)
		p.text = appendFloatPoint(p.text, point.T, point.F)
	}
	floats.end(p)
	histograms := field{opening: `,"histograms":[`}
	for _, point := range series.Histograms {
		histograms.next(p)
		p.text = appendHistogramPoint(p.text, point.T, point.H)
	}
	histograms.end(p)
	p.add(`}`)
}

// field is an array of a series, which is left out if it has no element.
type field struct {
	opening string
	isOpen  bool
}

// next is called before each element.
func (f *field) next(p *piece) {
	if !f.isOpen {
		f.isOpen = true
		p.add(f.opening)
		return
	}
	p.sendIfFull()
	p.text = append(p.text, ',')
}

func (f *field) end(p *piece) {
	if f.isOpen {
		p.add(`]`)
	}
}
