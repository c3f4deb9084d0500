package views

import (
	"log/slog"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// logEvery is the time, in milliseconds, between two log lines of one view with the same remark.
const logEvery = 60 * 60_000

// remark is something that a view's owner should know about its input or output.
type remark uint8

const (
	quantiles remark = iota
	typeGuessed
	unplaceable
	notFinite
	boundsDiffer
	typesDiffer
	outputRefused

	remarkCount
)

var remarkTexts = [remarkCount]struct{ reason, message string }{
	quantiles:     {"quantiles", "A summary's quantiles cannot be merged, so the view has only its count and sum"},
	typeGuessed:   {"type_guessed", "An input has no type, so the view goes by its name; set untyped to say what it is"},
	unplaceable:   {"unplaceable", "An increase covers too long a time to be placed in an interval, and is left out"},
	notFinite:     {"not_finite", "A value that is infinite or not a number is left out"},
	boundsDiffer:  {"bounds_differ", "Histograms have different bounds, so the output has only those that all have shared"},
	typesDiffer:   {"types_differ", "Inputs of different types share an output, so only one type is written"},
	outputRefused: {"output_refused", "The store refused a sample of the output"},
}

// account is what a view has done since the server started.
type account struct {
	logger                 *slog.Logger
	samples, late, written int64
	seriesOut              int
	remarks                [remarkCount]remarked
}

type remarked struct {
	count, last, logged int64
	example             labels.Labels
}

func (a *account) note(r remark, series labels.Labels, now int64, details ...any) {
	seen := &a.remarks[r]
	if seen.count == 0 || now-seen.logged >= logEvery {
		seen.logged = now
		a.logger.Warn(remarkTexts[r].message, append([]any{"series", series.String()}, details...)...)
	}
	seen.count, seen.last, seen.example = seen.count+1, now, series
}

// noteInput is note for what may be true of every sample. The samples that are read at one time share an
// example, since its labels have to be built.
func (a *account) noteInput(r remark, series metric.LoggedSeries, now int64) {
	seen := &a.remarks[r]
	if seen.count > 0 && seen.last == now {
		seen.count++
		return
	}
	a.note(r, series.Labels(), now)
}

// wrote takes the outcome of a batch in which every row is named.
func (a *account) wrote(b *metric.Batch, now int64) {
	a.written += int64(b.Len() - b.Outcome.Refused() - b.Outcome.Counts[metric.Repeat])
	for _, n := range b.Outcome.Notes {
		if n.Reason.Refused() {
			a.note(outputRefused, b.Series[n.Row].Labels, now, "why", n.Reason.Explain())
		}
	}
}
