package remotewrite

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// written is what a reply confirms. Repeats count, since they are in the store.
type written struct{ samples, histograms, exemplars int }

// add counts a batch that the store has taken, and whose notes are in order of row.
func (w *written) add(b *metric.Batch, histogramRows []int) {
	w.samples += b.Len() - len(histogramRows)
	w.histograms += len(histogramRows)
	w.exemplars += len(b.Exemplars) - len(b.Outcome.DroppedExemplars)
	for i, ex := range b.Exemplars {
		if b.Kinds[ex.Row].Has(metric.NoSample) && (i == 0 || b.Exemplars[i-1].Row != ex.Row) {
			w.samples--
		}
	}
	for _, note := range b.Outcome.Notes {
		if !note.Reason.Refused() {
			continue
		}
		if _, isHistogram := slices.BinarySearch(histogramRows, note.Row); isHistogram {
			w.histograms--
		} else if !b.Kinds[note.Row].Has(metric.NoSample) {
			w.samples--
		}
	}
}

// origin is the entry that the rows from row on came from.
type origin struct {
	row, number int
	labels      []byte
}

// refuse reports points of the current entry, unless the cause ends the request; then it returns it.
func (d *decoder) refuse(reason string, points int, cause error) error {
	if errors.Is(cause, protobuf.ErrMalformed) || errors.Is(cause, push.ErrTooLarge) || errors.Is(cause, push.ErrOverloaded) {
		return cause
	}
	d.request.Report.Refuse(reason, points, func() (string, string) {
		return d.name(origin{number: d.entry.number, labels: d.entry.labels}), cause.Error()
	})
	return nil
}

// Point is the row itself: each is one sample of the sender's.
func (*decoder) Point(row int) int { return row }

// Name names the series of a row.
func (d *decoder) Name(row int) string {
	return d.name(d.origins[sort.Search(len(d.origins), func(i int) bool { return d.origins[i].row > row })-1])
}

// name writes out labels that may be invalid or huge, or else says where they are in the request.
func (d *decoder) name(o origin) string {
	const shownLabels = 16
	pairs, err := d.version.appendPairs(nil, o.labels)
	if err != nil || len(pairs) == 0 {
		return fmt.Sprintf("series %d", o.number)
	}
	var shown []string
	for _, l := range pairs {
		if len(shown) == shownLabels {
			shown = append(shown, "…")
			break
		}
		if l.Name != model.MetricNameLabel {
			shown = append(shown, fmt.Sprintf("%.100s=%.100q", l.Name, l.Value))
		}
	}
	return fmt.Sprintf("%.200s{%s}", metricName(pairs), strings.Join(shown, ", "))
}
