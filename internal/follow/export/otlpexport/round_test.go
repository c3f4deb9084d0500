package otlpexport

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestLatePointsGoLastAndApart(t *testing.T) {
	m, record := newBridge(t, "").steady, gauges(10)
	for _, i := range []int{0, 4} {
		record.Entries[i].Arrival = metric.Between
	}
	m.Add(record)
	var sent []string
	for _, r := range m.Take().Lanes[0] {
		sent = append(sent, fmt.Sprint(decode(t, r.(*request).encode()).DataPointCount(), r.(*request).IsLate()))
	}
	require.Equal(t, []string{"8 false", "2 true"}, sent)
}

func TestRequestThatPrometheusRolledBackIsDivided(t *testing.T) {
	twoTimes := &request{points: []encodedPoint{{time: 1}, {time: 2}}}
	oneTime := &request{points: []encodedPoint{{time: 1}, {time: 1}}}
	late := &request{points: []encodedPoint{{time: 1, late: true}, {time: 2, late: true}}}
	for _, c := range []struct {
		sent *request
		text string
		want export.Outcome
	}{
		{oneTime, "out of order sample\n", export.Divide},
		{oneTime, "empty data points. a is dropped\nout of order sample\n", export.Divide},
		{oneTime, "duplicate sample for timestamp 1; overrides not allowed", export.Divide},
		{twoTimes, "out of bounds", export.Divide},
		{oneTime, "out of bounds", export.Refused},
		{late, "out of order sample", export.Refused},
		{late, "too old sample", export.Divide},
		{twoTimes, "kept the rest, but for an out of order sample", export.Refused},
	} {
		reply := readHTTPReply(c.sent, &http.Response{StatusCode: http.StatusBadRequest}, []byte(c.text))
		require.Equal(t, c.want, reply.Outcome, c.text)
	}
}

func TestAResourceKeepsToOneLane(t *testing.T) {
	m, record := newBridge(t, "").steady, gauges(requestPoints)
	for i, e := range record.Entries {
		series := labels.FromStrings("__name__", "m", "job", fmt.Sprint(i%50), "n", fmt.Sprint(i))
		record.Entries[i].Series = e.Series.Table().Add(series, nil)
	}
	m.Add(record)
	round, resources := m.Take(), 0
	require.Len(t, round.Lanes, lanes)
	for _, lane := range round.Lanes {
		resources += decode(t, lane[0].(*request).encode()).ResourceMetrics().Len()
	}
	require.Equal(t, 50, resources)
}
