package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"sort"
)

// composite holds the fields of an OpenMetrics 2.0 composite value as text. A missing one is nil.
type composite struct {
	count, sum, gaugeCount, gaugeSum []byte
	bucket, quantile                 []byte

	schema, zeroThreshold, zeroCount []byte
	negative, positive               struct{ spans, buckets []byte }
}

func (c *composite) field(name []byte) *[]byte {
	switch string(name) {
	case "count":
		return &c.count
	case "sum":
		return &c.sum
	case "bucket":
		return &c.bucket
	case "quantile":
		return &c.quantile
	case "gcount":
		return &c.gaugeCount
	case "gsum":
		return &c.gaugeSum
	case "schema":
		return &c.schema
	case "zero_threshold":
		return &c.zeroThreshold
	case "zero_count":
		return &c.zeroCount
	case "negative_spans":
		return &c.negative.spans
	case "negative_buckets":
		return &c.negative.buckets
	case "positive_spans":
		return &c.positive.spans
	case "positive_buckets":
		return &c.positive.buckets
	}
	return nil
}

// read takes the fields from after the opening brace through the closing one.
func (c *composite) read(l *lexer) error {
	for {
		name := l.bareName(false)
		field := c.field(name)
		switch {
		case field == nil || !l.skip(":"):
			return fmt.Errorf("expected a field of a composite value, not %s", quote(name))
		case *field != nil:
			return fmt.Errorf("the field %s is given twice", name)
		}
		first := l.at
		if l.peek() == '[' {
			length := bytes.IndexByte(l.text[first:], ']')
			if length < 0 || bytes.IndexByte(l.text[first:first+length], '\n') >= 0 {
				return fmt.Errorf("the list of %s is not closed", name)
			}
			l.at += length + 1
		} else {
			for c := l.peek(); c != ',' && c != '}' && c != '\n'; c = l.peek() {
				l.at++
			}
		}
		*field = l.text[first:l.at]
		if l.skip("}") {
			return nil
		}
		if !l.skip(",") {
			return errors.New("expected a comma or } in the composite value")
		}
	}
}

// compositeValue reads the rest of a line, from after the opening brace of its value.
func (s *Scanner) compositeValue(line *lexer) (err error) {
	var c composite
	if err = c.read(line); err != nil {
		return err
	}
	p := &s.point
	p.reset()
	p.flags = shapeCount | shapeSum
	gauge := c.gaugeCount != nil
	if gauge {
		p.flags, c.count, c.sum = p.flags|shapeGaugeNames, c.gaugeCount, c.gaugeSum
	}
	if c.count == nil || c.sum == nil {
		return errors.New("a composite value needs count and sum, or gcount and gsum")
	}
	if p.Count, err = parseFloat(c.count); err != nil {
		return err
	}
	if p.Sum, err = parseFloat(c.sum); err != nil {
		return err
	}
	native := c.schema != nil && s.options.NativeHistograms
	switch {
	case c.quantile != nil:
		p.flags |= shapeQuantiles
		native, err = false, p.readParts(c.quantile)
	case c.bucket == nil && c.schema == nil:
		err = errors.New("a composite value needs bucket, schema or quantile")
	case !native || s.options.KeepClassic:
		err = p.readParts(c.bucket)
	}
	if native && err == nil {
		p.native, err = c.nativeHistogram(p.Count, p.Sum, gauge)
	}
	if err != nil {
		return err
	}
	if p.stamp, err = line.stamp(); err != nil {
		return err
	}
	if p.exemplars, err = line.exemplars(p.exemplars, ofWhole); err != nil {
		return err
	}
	if c.quantile == nil {
		p.giveExemplarsToBuckets()
	}
	s.addPoint()
	return nil
}

// readParts reads a list of bound:value.
func (p *scannedPoint) readParts(field []byte) error {
	items, err := listOf(field)
	for err == nil && len(items) > 0 {
		bound, value, ok := items.plainPair()
		if !ok {
			item := items.next()
			if item == nil {
				break
			}
			boundText, valueText := cutPair(item)
			if bound, err = parseFloat(boundText); err != nil {
				break
			}
			value, err = parseFloat(valueText)
		}
		switch n := len(p.Buckets); {
		case n == MaxParts:
			return errTooManyParts
		case math.IsNaN(bound) || n > 0 && bound <= p.Buckets[n-1].Bound:
			return errors.New("the bounds of a composite value must rise")
		}
		p.Buckets.Append(bound, value)
	}
	return err
}

func (p *scannedPoint) giveExemplarsToBuckets() {
	for _, e := range p.exemplars {
		e.Of = sort.Search(len(p.Buckets), func(i int) bool { return e.Value <= p.Buckets[i].Bound || math.IsInf(p.Buckets[i].Bound, 1) })
		p.exemplars = append(p.exemplars, e)
	}
}

// list is the unread items between square brackets.
type list []byte

func listOf(field []byte) (list, error) {
	field = bytes.TrimSpace(field)
	if len(field) == 0 {
		return nil, nil
	}
	if len(field) < 2 || field[0] != '[' || field[len(field)-1] != ']' {
		return nil, fmt.Errorf("expected a list in square brackets, not %s", quote(field))
	}
	return field[1 : len(field)-1], nil
}

// next returns nil after the last item.
func (l *list) next() []byte {
	for len(*l) > 0 {
		var item []byte
		item, *l, _ = bytes.Cut(*l, []byte(","))
		item = bytes.TrimSpace(item)
		if len(item) > 0 {
			return item
		}
	}
	return nil
}

// plainPair is the fast path. It takes the next item only if that is two usual numbers.
func (l *list) plainPair() (bound, value float64, ok bool) {
	text := *l
	bound, colon := scanDecimal(text, 0)
	if colon == 0 || colon == len(text) || text[colon] != ':' {
		return 0, 0, false
	}
	value, end := scanDecimal(text, colon+1)
	if end == colon+1 || end < len(text) && text[end] != ',' {
		return 0, 0, false
	}
	*l = text[min(end+1, len(text)):]
	return bound, value, true
}

func cutPair(item []byte) (first, second []byte) {
	first, second, _ = bytes.Cut(item, []byte(":"))
	return bytes.TrimSpace(first), bytes.TrimSpace(second)
}
