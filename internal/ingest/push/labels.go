package push

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
)

const (
	// MaxLabels is the most labels that a pushed series may have, its name included.
	MaxLabels = 512
	// MaxLabelBytes is the most text in all the names and values of a pushed series.
	MaxLabelBytes = 256 << 10
)

var (
	// ErrTooManyLabels refuses a series with more than MaxLabels.
	ErrTooManyLabels = fmt.Errorf("the series has more than %d labels", MaxLabels)
	// ErrLabelsTooLong refuses a series with more than MaxLabelBytes.
	ErrLabelsTooLong = fmt.Errorf("the series' labels are longer than %d KiB", MaxLabelBytes>>10)

	errNoMetricName   = errors.New("the series has no metric name")
	errEmptyLabelName = errors.New("a label has no name")
)

// BuildLabels makes a valid label set of pairs in any order, leaving out empty values.
// It sorts pairs in place. The result shares no memory with them, so they may point into a buffer.
func BuildLabels(scratch *labels.ScratchBuilder, pairs []labels.Label) (labels.Labels, error) {
	if len(pairs) > MaxLabels {
		return labels.EmptyLabels(), ErrTooManyLabels
	}
	slices.SortFunc(pairs, func(a, b labels.Label) int { return strings.Compare(a.Name, b.Name) })
	var check labelCheck
	scratch.SetUnsafeAdd(true)
	scratch.Reset()
	for _, l := range pairs {
		check.add(l)
		if l.Value != "" {
			scratch.Add(l.Name, l.Value)
		}
	}
	if err := check.result(); err != nil {
		return labels.EmptyLabels(), err
	}
	return scratch.Labels(), nil
}

// labelCheck finds the first fault in labels that it is given in order of name.
type labelCheck struct {
	count, bytes int
	previous     string
	named        bool
	err          error
}

func (c *labelCheck) add(l labels.Label) {
	c.count++
	c.bytes += len(l.Name) + len(l.Value)
	switch {
	case c.err != nil:
	case c.count > MaxLabels:
		c.err = ErrTooManyLabels
	case c.bytes > MaxLabelBytes:
		c.err = ErrLabelsTooLong
	case l.Name == "":
		c.err = errEmptyLabelName
	case !utf8.ValidString(l.Name):
		c.err = fmt.Errorf("label name %.64q is not valid UTF-8", l.Name)
	case !utf8.ValidString(l.Value):
		c.err = fmt.Errorf("the value of label %.64q is not valid UTF-8", l.Name)
	case l.Name == c.previous:
		c.err = fmt.Errorf("label %.64q is given twice", l.Name)
	case l.Name == model.MetricNameLabel:
		c.named = l.Value != ""
	}
	c.previous = l.Name
}

func (c *labelCheck) result() error {
	if c.err == nil && !c.named {
		return errNoMetricName
	}
	return c.err
}
