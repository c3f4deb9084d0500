package push

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/ingest/push/pushtest"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// namedRows has a row for each name, two to a point, and one point that it refuses itself.
type namedRows []string

func (rows namedRows) Fill(r *Request) error {
	r.Report.Refuse(InvalidPoint, 1, func() (string, string) { return "own", "it is odd" })
	for _, name := range rows {
		key := KeyOf([]byte(name))
		ref, _ := r.Lookup(key)
		if row := r.Batch.Add(ref, metric.Plain, 0, 1, 1); ref == 0 {
			r.Batch.Series = append(r.Batch.Series, metric.SeriesRow{Row: row, Labels: labels.FromStrings("n", name)})
			r.Remember(key, row, 0)
		}
	}
	return nil
}

func (namedRows) Point(row int) int        { return row / 2 }
func (rows namedRows) Name(row int) string { return rows[row] }

func TestAnExpiredRefCostsOnlyItsBatch(t *testing.T) {
	store := &pushtest.Store{}
	writer := NewWriter(store, metric.OTLP, nil, nil, nil)
	labelled := func(names ...string) (n int) {
		request := writer.Begin()
		defer request.Close()
		require.NoError(t, request.Append(namedRows(names)))
		require.Equal(t, 1, request.Report.Refused(), "a second attempt must not count refusals again")
		rows := store.Take()
		require.Len(t, rows, len(names))
		for i, row := range rows {
			require.Equal(t, `{n="`+names[i]+`"}`, row.Series)
			if row.Labelled {
				n++
			}
		}
		return n
	}
	require.Equal(t, 3, labelled("a", "b", "c"))
	require.Equal(t, 0, labelled("c", "b", "a"))
	store.Expire(`{n="b"}`)
	require.Equal(t, 2, labelled("a", "b"))
	require.Equal(t, 0, labelled("a", "b", "c"))
}

func TestRefusalsAreCountedByPointAndNamed(t *testing.T) {
	store := &pushtest.Store{Judge: func(row pushtest.Row) metric.Reason {
		return map[string]metric.Reason{
			`{n="old1"}`: metric.TooOld, `{n="old2"}`: metric.TooOld, `{n="again"}`: metric.Repeat, `{n="twice"}`: metric.Overlap,
		}[row.Series]
	}}
	registry := prometheus.NewPedanticRegistry()
	NewWriter(store, metric.StatsD, nil, nil, registry)
	writer := NewWriter(store, metric.OTLP, nil, nil, registry)
	request := writer.Begin()
	require.NoError(t, request.Append(namedRows{"again", "twice", "old1", "old2", "fine"}))
	require.Equal(t, "refused 2 points (1 invalid_point, 1 too_old): own: it is odd; old1: the time is before the retention period",
		request.Report.Message())
	request.Close()
	require.EqualValues(t, 3, testutil.ToFloat64(writer.samples))
	require.EqualValues(t, 1, testutil.ToFloat64(writer.refused.WithLabelValues("too_old")))
	_, err := registry.Gather()
	require.NoError(t, err)
}

func TestMessageIsOneBoundedLine(t *testing.T) {
	var report Report
	require.Empty(t, report.Message())
	for n := range 1000 {
		report.Refuse(InvalidLabels, 2, func() (string, string) { return "a\n\xff" + strings.Repeat("é", 1000+n), "bad" })
	}
	report.Refuse(InvalidPoint, 1, func() (string, string) { return "last", "of a new reason" })
	message := report.Message()
	require.Equal(t, 2001, report.Refused())
	require.Less(t, len(message), 2000)
	require.True(t, utf8.ValidString(message))
	require.NotContains(t, message, "\n")
	require.Contains(t, message, "last: of a new reason")
}
