package reader

import (
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/outline"
	"github.com/onset-metrics/onset/internal/store/history"
)

// ReadOutline is Read with summaries in place of the samples that the request can do without. It returns false,
// and leaves dst empty, if there are none such.
func (s *Series) ReadOutline(dst *outline.Outline, request *outline.Request) bool {
	if !s.parts.ReadOutline(dst, request) {
		return false
	}
	history.Tidy(dst.Samples, unseen, true)
	return true
}

// AppendChunkPeriods adds the periods of the chunks that overlap a period, in order of their first times.
func (s *Series) AppendChunkPeriods(dst []metric.Period, during metric.Period) []metric.Period {
	return s.parts.AppendChunkPeriods(dst, during)
}
