package remotewrite

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/prompb"
	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/model/metric"
)

func TestFamiliesTypeTheSeriesOfLaterRequests(t *testing.T) {
	r := newRig(t, Options{})
	series := oneSampleEach(named("a_total"), named("b_total"), named("c_sum"), named("d_count"))
	require.Equal(t, []metric.Kind{guessedKind, guessedKind, sumKind | metric.Guessed, countKind | metric.Guessed}, kindsOf(r.write(series)))

	metadata := &prompb.WriteRequest{Metadata: []prompb.MetricMetadata{
		{MetricFamilyName: "a_total", Type: prompb.MetricMetadata_COUNTER, Help: "As on a classic page."},
		{MetricFamilyName: "b", Type: prompb.MetricMetadata_COUNTER, Unit: "bytes"},
		{MetricFamilyName: "c", Type: prompb.MetricMetadata_SUMMARY},
		{MetricFamilyName: "d", Type: prompb.MetricMetadata_COUNTER},
	}}
	for round := range 2 {
		require.Empty(t, r.write(metadata))
		rows := r.write(series)
		require.Equal(t, []metric.Kind{metric.Cumulative, metric.Cumulative, sumKind, countKind | metric.Guessed}, kindsOf(rows))
		require.Equal(t, metric.Metadata{Family: "b", Type: model.MetricTypeCounter, Unit: "bytes", Source: metric.RemoteWrite}, rows[1].Metadata)
		require.Equal(t, round == 0, rows[0].Labelled, "only a change makes a series be described again")
	}
	require.Len(t, r.Metadata(), 4)
	require.Equal(t, "As on a classic page.", r.Metadata()[0].Help)
}

func TestMetadataOfVersion2FollowsEachChange(t *testing.T) {
	r := newRig(t, Options{})
	previous := ""
	for _, help := range []string{"One.", "One.", "Two.", "One."} {
		b := newBuilder()
		b.add(named("a_bucket", "le", "1"), histogramType, oneSample).Metadata.HelpRef = b.symbols.Symbolize(help)
		row := r.write(b.request())[0]
		require.Equal(t, metric.Metadata{Family: "a", Type: model.MetricTypeHistogram, Help: help, Source: metric.RemoteWrite}, row.Metadata)
		require.Equal(t, help != previous, row.Labelled)
		previous = help
	}
}

func TestSendersThatDisagreeDoNotTakeTurns(t *testing.T) {
	now := time.UnixMilli(epoch)
	f := newFamilies(func() time.Time { return now })
	send := func(help string) string {
		now = now.Add(time.Minute)
		f.learn(metric.Metadata{Family: "a", Help: help})
		md, _ := f.describe("a")
		return md.Help
	}
	require.Equal(t, "old", send("old"))
	for range 20 {
		require.Equal(t, "new", send("new"))
		require.Equal(t, "new", send("old"))
	}
	require.Len(t, f.list(), 2)
	now = now.Add(variantLead)
	require.Equal(t, "old", send("old"))

	_, digest := f.describe("a")
	now = now.Add(familyLife + time.Minute)
	require.Empty(t, f.list())
	require.False(t, f.unchanged(digest))
	require.Zero(t, f.bytes)
}

// savedMetadata is a MetadataStore in memory.
type savedMetadata struct {
	data  []byte
	saves int
	err   error
}

func (s *savedMetadata) SenderMetadata() []byte { return s.data }

func (s *savedMetadata) SaveSenderMetadata(data []byte) error {
	if s.err == nil {
		s.data, s.saves = data, s.saves+1
	}
	return s.err
}

func counterFamily(help string) *prompb.WriteRequest {
	return &prompb.WriteRequest{Metadata: []prompb.MetricMetadata{{MetricFamilyName: "a_total", Type: prompb.MetricMetadata_COUNTER, Help: help}}}
}

func TestAcknowledgedFamiliesOutliveARestart(t *testing.T) {
	saved, series := &savedMetadata{err: metric.ErrUnavailable}, oneSampleEach(named("a_total"))
	r := newRig(t, Options{Metadata: saved})
	require.Equal(t, http.StatusServiceUnavailable, r.post(counterFamily("Old.")).Code)
	r.write(series)
	saved.err = nil
	for range 5 {
		r.write(counterFamily("Old."))
		r.write(counterFamily("New."))
	}
	require.Equal(t, 2, saved.saves, "repeats are not saved")

	restarted := newRig(t, Options{Metadata: saved})
	require.Equal(t, r.Metadata(), restarted.Metadata())
	row := restarted.write(series)[0]
	require.Equal(t, metric.Cumulative, row.Kind)
	require.Equal(t, "New.", row.Metadata.Help)

	later := newFamilies(func() time.Time { return time.Now().Add(familyLife + time.Minute) })
	require.NoError(t, later.restore(saved.data))
	require.Empty(t, later.list())
}

func FuzzSavedFamilies(f *testing.F) {
	saved := new(savedMetadata)
	newRig(f, Options{Metadata: saved}).write(counterFamily("Help."))
	f.Add(saved.data)
	f.Fuzz(func(t *testing.T, data []byte) {
		families := newFamilies(time.Now)
		_ = families.restore(data)
		require.GreaterOrEqual(t, families.bytes, variantBytes*len(families.list()))
	})
}

func TestFamiliesAreBounded(t *testing.T) {
	f := newFamilies(time.Now)
	for n := range 100 {
		f.learn(metric.Metadata{Family: "a", Help: strconv.Itoa(n)})
	}
	require.Len(t, f.list(), maxVariants)
	help := strings.Repeat("h", 64<<10)
	for n := range 1000 {
		f.learn(metric.Metadata{Family: strconv.Itoa(n), Help: help})
	}
	require.InDelta(t, maxFamilyBytes/len(help), len(f.list()), 5)
}
