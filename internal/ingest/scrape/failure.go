package scrape

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/onset-metrics/onset/internal/budget"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// failureReasons label the count of failed scrapes. The first that fits is taken.
var failureReasons = []struct {
	cause error
	name  string
}{
	{errTargetLimit, "target_limit"},
	{errBodySize, "body_size_limit"},
	{page.ErrSampleLimit, "sample_limit"},
	{page.ErrLabelLimit, "label_limit"},
	{page.ErrBucketLimit, "bucket_limit"},
	{errStore, "store"},
	{budget.ErrNoMemory, "memory_limit"},
	{errPanic, "internal"},
	{context.DeadlineExceeded, "timeout"},
}

// otherFailure is the reason of a target that is unreachable or gives a bad answer.
const otherFailure = "target"

func failureReason(err error) string {
	for _, reason := range failureReasons {
		if errors.Is(err, reason.cause) {
			return reason.name
		}
	}
	return otherFailure
}

func (s *scraper) noteFailure(failure error) {
	s.env.metrics.failures.WithLabelValues(failureReason(failure)).Inc()
	s.logger.Debug("Scrape failed", "err", failure)

	path := s.plan.job.ScrapeFailureLogFile
	if path == "" {
		return
	}
	file, err := openFailureLog(path)
	if err != nil {
		s.logger.Warn("The failure of a scrape was not logged", "err", err)
		return
	}
	defer file.Close()
	slog.New(slog.NewJSONHandler(file, nil)).Error(failure.Error(), "job_name", s.plan.job.JobName, "target", s.plan.logName())
}

// openFailureLog is called for each line, so that the file can be rotated at any time.
func openFailureLog(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return nil, fmt.Errorf("scrape_failure_log_file: %w", err)
	}
	return file, nil
}

func checkFailureLog(path string) error {
	if path == "" {
		return nil
	}
	file, err := openFailureLog(path)
	if err != nil {
		return err
	}
	return file.Close()
}

// noteRefusals logs when the store begins to refuse single rows of a target's pages. It returns an
// error to show on the target if series are missing because of the server's own limits.
func (s *scraper) noteRefusals(b *metric.Batch, stats page.Stats) error {
	wasRefusing := s.refusing
	s.refusing = b.Outcome.Refused() > 0
	if s.refusing && !wasRefusing {
		for i, n := range b.Outcome.Counts {
			if reason := metric.Reason(i); n > 0 && reason.Refused() {
				s.logger.Warn("Some samples of a page were not stored", "samples", n, "why", reason.Explain())
			}
		}
	}
	refused, reason := b.Outcome.LimitRefusals()
	if refused+stats.LeftOut == 0 {
		return nil
	}
	if refused == 0 {
		reason = stats.LeftOutFor
	}
	remedy := "raise onset.max_series or the entry of onset.series_limits"
	if reason == metric.MemoryLimit {
		remedy = "give the server more memory"
	}
	return fmt.Errorf("%d new series were not stored: %s; drop labels with many values, or %s", refused+stats.LeftOut, reason.Explain(), remedy)
}
