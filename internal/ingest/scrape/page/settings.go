package page

import (
	"errors"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/config"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/relabel"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// Errors that Read wraps when a page is over a limit.
var (
	ErrSampleLimit = errors.New("sample limit exceeded")
	ErrLabelLimit  = errors.New("label limit exceeded")
	ErrBucketLimit = errors.New("histogram bucket limit exceeded")
)

// Settings say how one target's pages become rows. Those without a comment mean what they do in a
// scrape configuration, and a limit of 0 is none.
type Settings struct {
	TargetLabels                                           labels.Labels
	HonorLabels, HonorTimestamps, TrackTimestampsStaleness bool
	Relabel                                                []*relabel.Config
	Validation                                             model.ValidationScheme
	FallbackProtocol                                       config.ScrapeProtocol

	SampleLimit, BucketLimit                                int
	LabelLimit, LabelNameLengthLimit, LabelValueLengthLimit int
	MinBucketFactor                                         float64

	NativeHistograms, KeepClassic, ConvertClassic, TypeAndUnitLabels bool

	// KeepCreated stores _created lines as series even where they give a start.
	KeepCreated bool
	// InferStarts tells the store which counters the previous page lacked.
	InferStarts bool
	// ProcessStart makes process_start_time_seconds the start of counters that have none.
	ProcessStart bool
	// Policy is how far the store believes the page's starts.
	Policy metric.StartPolicy
	// TextNames gives a Prometheus protobuf page the series that the same client shows in text.
	// It is for jobs in which Prometheus would not have asked for protobuf.
	TextNames bool

	// Shared is that of the job. Without one the Reader shares nothing.
	Shared *Shared
	// Memory is the target's own. Without one there is no limit.
	Memory Memory
}

// spareValues allows for duplicates, and keeps the count in the error exact for all but huge pages.
const spareValues = 100_000

// isFarOver reports whether so many values are sure to give more series than a limit, where 0 is none.
// Half the values may be _created lines, and any number may go in relabelling or conversion.
func (s *Settings) isFarOver(limit, values int) bool {
	return limit > 0 && len(s.Relabel) == 0 && !s.ConvertClassic && (values-spareValues)/2 > limit
}

// Stats describe one page. The _created lines that only give a start are in none of the counts.
type Stats struct {
	// Scraped is the number of samples on the page, and Kept of those that relabelling left.
	// Duplicates are the Kept ones that gave way to an earlier sample of the same series.
	Scraped, Kept, Duplicates int
	Format                    exposition.Format
	// Counters is the number of Cumulative rows, and CountersWithStart of those for which the page
	// gave a start, be it that of the process.
	Counters, CountersWithStart int
	// LeftOut is the number of Kept samples that are not in the batch because the store would refuse their
	// series, for the reason LeftOutFor. Those that were skipped unread may include _created lines.
	LeftOut    int
	LeftOutFor metric.Reason
}
