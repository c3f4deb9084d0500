package statsd

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCounterAndTimerOfOneNameInAnyOrder(t *testing.T) {
	want := []string{`{"q"} count 1 sum 0.5 from 1000 to 2000`, `{"q_total"} 3 from 1000 to 2000`}
	for _, text := range []string{
		"q:500|ms\nq:1|c\nq:2|c",
		"q:1|c\nq:500|ms\nq:2|c",
		"q:1|c\nq:2|c\nq:0.5|d",
		"q:3|c:500|ms",
		"q.total:1|c\nq:2|c\nq:0.5|h",
	} {
		r := newRig(t)
		require.ElementsMatch(t, want, r.interval(text, 2000), text)
		require.Zero(t, r.refused("type_conflict"), text)
	}
}

func TestDatedCountsMoveWithTheirCounter(t *testing.T) {
	want := []string{`{"q_total"} 3 from 0 to 1000`, `{"q"} count 1 sum 0.5 from 1000 to 2000`}
	require.Equal(t, want, newRig(t).interval("q:1|c|T1\nq:500|ms\nq:2|c|T1", 2000))
}

func TestSharedNameHoldsForAllTagsAndOutlastsItsSeries(t *testing.T) {
	r := newRig(t)
	require.Equal(t, []string{`{"q"} 1 from 1000 to 2000`}, r.interval("q:1|c", 2000))
	require.Equal(t, []string{`{"q"} count 1 sum 0.5 from 2000 to 3000`}, r.interval("q:500|ms", 3000))
	require.Equal(t, []string{`{"q_total", k="v"} 1 from 3000 to 4000`}, r.interval("q:1|c|#k:v", 4000))
	r.interval("", 600_000)
	require.Empty(t, r.table.series)
	require.Equal(t, []string{`{"q_total"} 1 from 600000 to 601000`}, r.interval("q:1|c", 601_000))
	r.interval("", 2*sharedNameLife)
	require.Empty(t, r.table.sharedNames)
	require.Zero(t, r.table.bytes())
}

func TestCounterIsNotMovedOntoAGauge(t *testing.T) {
	r := newRig(t)
	require.Equal(t, []string{`{"q_total"} 7 at 2000`, `{"q"} 1 from 1000 to 2000`}, r.interval("q.total:7|g\nq:1|c\nq:5|ms", 2000))
	require.Equal(t, 1, r.refused("type_conflict"))
}

func TestSignedGauges(t *testing.T) {
	for fields, want := range map[string]string{
		"": "-8", "|#k:v": "-8", "|@0.5": "-8", "|c:ci-1": "-3", "|#k:v|e:it-false": "-3", "|card:low": "-3",
	} {
		text := "t:-5|g" + fields + "\nt:-3|g" + fields
		require.Contains(t, newRig(t).interval(text, 2000)[0], "} "+want+" at", text)

		r := newRig(t)
		r.absoluteGauges.Store(true)
		require.Contains(t, r.interval(text, 2000)[0], "} -3 at", text)
	}
}
