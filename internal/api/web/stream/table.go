package stream

import (
	"github.com/onset-metrics/onset/internal/query/column"
)

// maxStampedSteps is above the steps of any range query. Only a subquery can have more.
const maxStampedSteps = 1 << 14

// stamp is the text of a point up to its value, such as `[1700000000,"`. It is copied whole, which is faster
// than copying its length.
type stamp struct {
	text   [31]byte
	length uint8
}

// tableList formats the time of each step once.
type tableList struct {
	*column.Table
	stamps []stamp
}

func newTableList(table *column.Table) list {
	l := tableList{Table: table}
	if len(table.Series) > 1 {
		l.stamps = make([]stamp, min(table.Grid.Steps, maxStampedSteps))
	}
	for step := range l.stamps {
		s := &l.stamps[step]
		s.length = uint8(copy(s.text[:], appendPointStart(s.text[:0], table.Grid.At(step))))
	}
	return l
}

func (l tableList) len() int { return len(l.Series) }

func (l tableList) bytes(i int) int {
	series := &l.Series[i]
	bytes := labelsBytes(series.Labels) + pointBytes*len(series.Values)
	for _, h := range series.Histograms {
		bytes += histogramBytes(h)
	}
	return bytes
}

func (l tableList) encode(p *piece, i int) {
	series := &l.Series[i]
	p.add(`{"metric":`)
	p.text = appendLabels(p.text, series.Labels)
	l.encodeFloats(p, &series.Column)
	histograms := field{opening: `,"histograms":[`}
	for j, h := range series.Histograms {
		if h != nil {
			histograms.next(p)
			p.text = appendHistogramPoint(p.text, l.Grid.At(series.First+j), h)
		}
	}
	histograms.end(p)
	p.add(`}`)
}

func (l tableList) encodeFloats(p *piece, c *column.Column) {
	floats := field{opening: `,"values":[`}
	for j, v := range c.Values {
		if !column.Has(v) || len(c.Histograms) > 0 && c.Histograms[j] != nil {
			continue
		}
		floats.next(p)
		b := p.text
		step := c.First + j
		if step < len(l.stamps) {
			s := &l.stamps[step]
			b = append(b, s.text[:]...)[:len(b)+int(s.length)]
		} else {
			b = appendPointStart(b, l.Grid.At(step))
		}
		b = appendFloat(b, v)
		p.text = append(b, '"', ']')
	}
	floats.end(p)
}
