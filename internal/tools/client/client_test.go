package client

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/query/explain"
)

func TestTables(t *testing.T) {
	for data, want := range map[string]string{
		`{"resultType":"scalar","result":[1,"2.5"]}`:                                    "2.5\n",
		`{"resultType":"string","result":[1,"a\u001b[2J"]}`:                             `a\x1b[2J` + "\n",
		`{"resultType":"vector","result":[]}`:                                           "",
		`{"resultType":"vector","result":[{"metric":{"\t":"\u009b"},"value":[1,"3"]}]}`: "SERIES         VALUE\n" + `{\t="\u009b"}  3` + "\n",
		`{"resultType":"matrix","result":[{"metric":{"__name__":"a"},"values":[[2,"1"]],"histograms":[[1,{"count":"1","sum":"2"}]]}]}`: "" +
			"SERIES  TIME                      VALUE\na       1970-01-01T00:00:01.000Z  count:1 sum:2\na       1970-01-01T00:00:02.000Z  1\n",
	} {
		var out strings.Builder
		if _, err := (&Reply{Data: []byte(data)}).PrintTable(&out); err != nil || out.String() != want {
			t.Errorf("%s: %v, got:\n%swant:\n%s", data, err, &out, want)
		}
	}
}

func TestPointerCountsCharacters(t *testing.T) {
	got := Refusal{`invalid parameter "query": 2:12: parse error: unexpected`}.Pointer("1 +\n\ta{b=\"é\"} )")
	if want := "   a{b=\"é\"} )\n            ^\n"; got != want {
		t.Errorf("got:\n%swant:\n%s", got, want)
	}
}

func TestParseTime(t *testing.T) {
	const eve = 1798130400000 // 2026-12-24 16:40:00 UTC
	for text, want := range map[string]int64{
		"now": 9e6, "1h": 5.4e6, "-1h": 5.4e6, "now-1h": 5.4e6, "1.001": 1001, "0": 0, "1970-01-01T01:00:02+01:00": 2000,
		"1798130400": eve, "1798130400.25": eve + 250, "1.7981304e9": eve, "1798130400123": eve + 123, " 1798130400\r": eve,
		"2026-12-24 16:40:00": eve, "2026-12-24 16:40": eve, "2026-12-24T16:40:00": eve, "2026-12-24t16:40:00.5z": eve + 500,
		"2026-12-24 16:40:00 UTC": eve, "2026-12-24 17:40:00+01": eve, "2026-12-24 11:10:00 -0530": eve,
	} {
		if got, err := ParseTime(text, time.UnixMilli(9e6)); err != nil || got.UnixMilli() != want {
			t.Errorf("%s: got %d, %v, want %d", text, got.UnixMilli(), err, want)
		}
	}
	for text, want := range map[string]string{
		"yesterday": "expected now", "NaN": "expected now", "12/11/2026 16:40": "expected now", "1e400": "too large",
		"1798130400000000": "microseconds", "1798130400000000000": "nanoseconds", "2026-12-24": "no time of day",
		"2026-02-30 16:40:00": "day out of range", "2026-12-24 16:40:00 CET": "an offset such as", "2026-12-24 4:40 PM": "24-hour",
	} {
		if _, err := ParseTime(text, time.Now()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// FuzzParseTime checks that a time, as it is sent to the server, reads back the same.
func FuzzParseTime(f *testing.F) {
	for _, seed := range []string{"now-1h", "1.001", "2025-01-31T12:00:00+01:00", "2025-01-31 12:00", "1798130400123"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		now := time.Unix(1_800_000_000, 0)
		at, err := ParseTime(text, now)
		if year := at.UTC().Year(); err != nil || year < 1 || year > 9999 {
			return
		}
		if again, err := ParseTime(showTime(at.UnixMilli()), now); err != nil || again.UnixMilli() != at.UnixMilli() {
			t.Errorf("%q gave %v, and then %v, %v", text, at, again, err)
		}
	})
}

// FuzzTable checks that no reply can put a control character on the terminal.
func FuzzTable(f *testing.F) {
	f.Add(`{"resultType":"vector","result":[{"metric":{"a":"\u001b"},"histogram":[1,{"count":"1","sum":"2","buckets":[[0,"1","2","1"]]}]}]}`)
	f.Add(`{"resultType":"matrix","result":[{"values":[[2,"1"]],"histograms":[[1,{"count":"1","sum":"2"}]]}]}`)
	f.Add(`{"resultType":"vector","result":[{"histogram":[1,{"buckets":[null]}]}]}`)
	f.Add(`{"resultType":"matrix","result":[{"histograms":[[]]},{"histograms":[null]}]}`)
	f.Fuzz(func(t *testing.T, data string) {
		var out strings.Builder
		_, _ = (&Reply{Data: []byte(data)}).PrintTable(&out)
		if strings.ContainsFunc(out.String(), func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Errorf("got %q", &out)
		}
	})
}

func TestLongRunsAreSummedUp(t *testing.T) {
	s := &explain.Series{Labels: labels.FromStrings("__name__", "a"), Help: "\x1b[2J", Total: 200}
	for i := range 100 {
		s.Samples = append(s.Samples, explain.Sample{Time: explain.Time(i), Step: explain.Rise, InWindow: true, Counted: true, Increment: 2})
	}
	var out strings.Builder
	if err := PrintExplanation(&out, &explain.Explanation{Series: s}); err != nil {
		t.Fatal(err)
	}
	if text := out.String(); !strings.Contains(text, "198   99 ordinary samples") || strings.Contains(text, "\x1b") {
		t.Errorf("got:\n%s", text)
	}
}
