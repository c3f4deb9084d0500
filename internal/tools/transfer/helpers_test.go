package transfer

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store"
)

// epoch is midnight on a day in 2023.
const epoch = 19_675 * day

var everything = Selection{MinTime: math.MinInt64, MaxTime: math.MaxInt64}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func openStore(t testing.TB, o store.Options) *store.Store {
	t.Helper()
	o.Manual = true
	s, err := store.Open(o)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// contents holds a line for each sample, by series.
type contents map[string][]string

func (c contents) add(ls labels.Labels, s metric.Sample) {
	text := fmt.Sprintf("%d %d %s", s.Start, s.Time, describeValue(&s))
	if h := s.Histogram; !h.IsZero() {
		f := h.AsFloat().Copy().Compact(0)
		text += fmt.Sprint(" int:", h.Int != nil, " gauge:", f.CounterResetHint == histogram.GaugeType, " ", f.Schema, f.ZeroThreshold, f.CustomValues, f)
	}
	if flags := s.Flags & (metric.Delta | metric.Baseline | metric.Signed); flags != 0 {
		text += fmt.Sprint(" flags:", flags)
	}
	c[ls.String()] = append(c[ls.String()], text)
}

func (c contents) samples() (n int64) {
	for _, lines := range c {
		n += int64(len(lines))
	}
	return n
}

func stored(t *testing.T, dir string) contents {
	t.Helper()
	q, err := openStore(t, store.Options{Dir: dir, ReadOnly: true}).Querier(math.MinInt64, math.MaxInt64)
	must(t, err)
	defer q.Close()
	c := contents{}
	for set := q.Select(t.Context(), true, nil, everySeries); set.Next(); {
		var run metric.Run
		set.At().(storedSeries).ReadStored(&run, math.MinInt64, math.MaxInt64)
		for i := range run.Len() {
			c.add(set.At().Labels(), run.At(i))
		}
	}
	return c
}

func wantContents(t *testing.T, got, want contents) {
	t.Helper()
	if g, w := slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)); !slices.Equal(g, w) {
		t.Fatalf("got the series\n%q, want\n%q", g, w)
	}
	for series, lines := range want {
		for i := range max(len(lines), len(got[series])) {
			if i >= len(lines) || i >= len(got[series]) || got[series][i] != lines[i] {
				t.Fatalf("%s, from sample %d on: got\n%.400s, want\n%.400s", series, i, strings.Join(got[series][i:], "\n"), strings.Join(lines[i:], "\n"))
			}
		}
	}
}

// inventory describes each entry of a folder, with its count of links and the time of
// the last change, which even a file that was made and removed again leaves on its folder.
func inventory(t *testing.T, dir string) string {
	t.Helper()
	var b strings.Builder
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		data, _ := os.ReadFile(path)
		fmt.Fprintln(&b, path, info.Mode(), info.ModTime(), info.Sys().(*syscall.Stat_t).Nlink, sha256.Sum256(data))
		return nil
	}))
	return b.String()
}

func importText(t testing.TB, dir, text string) Summary {
	t.Helper()
	summary, err := ImportOpenMetrics(t.Context(), strings.NewReader(text), int64(len(text)), Options{Dir: dir})
	must(t, err)
	return summary
}

func dump(t *testing.T, dir string, selection Selection) string {
	t.Helper()
	var b bytes.Buffer
	damage, err := Dump(t.Context(), &b, dir, selection)
	if must(t, err); len(damage) > 0 {
		t.Fatal(damage)
	}
	return b.String()
}

func flipByte(t *testing.T, path string, at int) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	data[at] ^= 0x55
	must(t, os.WriteFile(path, data, 0o600))
}
