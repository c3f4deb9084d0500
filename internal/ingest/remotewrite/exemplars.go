package remotewrite

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/exemplar"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/model/metric"
)

const invalidExemplar = "invalid_exemplar"

var (
	errExemplarTooLong = fmt.Errorf("an exemplar's labels are longer than %d characters", exemplar.ExemplarMaxLabelSetLength)
	errExemplarLabel   = errors.New("an exemplar has a label that is unnamed or not valid UTF-8")
)

// addExemplars gives the entry's exemplars to its last row, or to one of their own if it has none.
func (d *decoder) addExemplars(e *entry, to *target) error {
	b := &d.request.Batch
	first := len(b.Exemplars)
	r := protobuf.Fields{Rest: e.exemplars}
	for !d.full() && r.Next() {
		if r.Tag() != d.layout.exemplars {
			continue
		}
		ex, err := d.decodeExemplar(r.Bytes)
		if err != nil {
			if err := d.refuse(invalidExemplar, 1, err); err != nil {
				return err
			}
			continue
		}
		if to.Ref != metric.SameSeries {
			d.addRow(to, metric.NoSample, sampleMessage{time: time.Now().UnixMilli()})
		}
		row := b.Len() - 1
		if !ex.HasTs {
			ex.Ts = b.Times[row]
		}
		b.Exemplars = append(b.Exemplars, metric.ExemplarRow{Row: row, Exemplar: ex})
	}
	e.exemplars = r.Rest
	slices.SortStableFunc(b.Exemplars[first:], func(x, y metric.ExemplarRow) int { return cmp.Compare(x.Exemplar.Ts, y.Exemplar.Ts) })
	return d.budget.spend((len(b.Exemplars) - first) * rowBytes)
}

func (d *decoder) decodeExemplar(message []byte) (ex exemplar.Exemplar, err error) {
	r := protobuf.Fields{Rest: message}
	for r.Next() {
		switch r.Tag() {
		case 2<<3 | protobuf.Fixed64:
			ex.Value = r.Float()
		case 3<<3 | protobuf.Varint:
			ex.Ts, ex.HasTs = int64(r.Number), r.Number != 0
		default:
			r.SkipUnknown(1<<2 | 1<<3)
		}
	}
	if r.Err != nil {
		return ex, r.Err
	}
	if err := d.readPairs(message); err != nil {
		return ex, err
	}
	length := 0
	d.builder.SetUnsafeAdd(true)
	d.builder.Reset()
	for _, l := range d.pairs {
		if l.Name == "" || !utf8.ValidString(l.Name) || !utf8.ValidString(l.Value) {
			return ex, errExemplarLabel
		}
		length += utf8.RuneCountInString(l.Name) + utf8.RuneCountInString(l.Value)
		if length > exemplar.ExemplarMaxLabelSetLength {
			return ex, errExemplarTooLong
		}
		if l.Value != "" {
			d.builder.Add(l.Name, l.Value)
		}
	}
	d.builder.Sort()
	ex.Labels = d.builder.Labels()
	if name, twice := ex.Labels.HasDuplicateLabelNames(); twice {
		return ex, fmt.Errorf("an exemplar has the label %q twice", name)
	}
	return ex, nil
}

// reportDroppedExemplars keeps a request from succeeding if the store left out an exemplar.
func (d *decoder) reportDroppedExemplars() {
	for _, row := range d.request.Batch.Outcome.DroppedExemplars {
		d.request.Report.Refuse(invalidExemplar, 1, func() (string, string) {
			return d.Name(row), "an exemplar is too old, too far in the future, or of a series that was refused"
		})
	}
}
