package exposition

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

// scan describes each entry of a page, decoding all there is to decode. It guesses keys from a list.
func scan(page []byte, format Format, guesses [][]byte) (entries []string, keys [][]byte, err error) {
	var s Scanner
	var series Series
	scope := NewScope(format)
	s.Reset(page, format, Options{Now: 9, NativeHistograms: true, KeepClassic: true})
	for values := 0; ; values = len(s.Values) {
		var guess []byte
		if len(keys) < len(guesses) {
			guess = guesses[len(keys)]
		}
		if !s.Next(guess) {
			for i := range s.Exemplars {
				decoded, _ := series.ExemplarLabels(format, &s.Exemplars[i])
				entries = append(entries, fmt.Sprint("exemplar of ", s.Exemplars[i].Of, decoded))
			}
			return entries, keys, s.Err()
		}
		if s.Expected != bytes.Equal(s.Key, guess) || s.Shape.Len() != len(s.Values)-values {
			panic("the Scanner contradicts itself")
		}
		keys = append(keys, slices.Clone(s.Key))
		if s.Shape.IsDeclaration() {
			scope, err = scope.Declare(s.Key)
			entries = append(entries, fmt.Sprint(scope.Family))
		} else {
			err = series.Parse(format, s.Key)
		}
		if err != nil {
			return entries, keys, err
		}
		for i, v := range s.Values[values:] {
			entries = append(entries, fmt.Sprint(series.Sample(&scope, s.Shape, i, false), v))
		}
	}
}

const compositePage = `# TYPE "a.b" histogram
# HELP "a.b" Say \"hi\".
{"a.b",c="d"} {count:3,sum:2.5,bucket:[1:2,+Inf:3]} 5 st@1.0006 # {t="x"} 7 4 # {t="y"} 0.5 4
# EOF`

func TestScanner(t *testing.T) {
	got, _, err := scan([]byte(compositePage), OpenMetrics2, nil)
	want := []string{
		`{a.b   histogram}`, `{a.b  Say "hi". histogram}`,
		`{__name__="a.b_count", c="d"} {3 5000 1001}`, `{__name__="a.b_sum", c="d"} {2.5 5000 1001}`,
		`{__name__="a.b_bucket", c="d", le="1.0"} {2 5000 1001}`, `{__name__="a.b_bucket", c="d", le="+Inf"} {3 5000 1001}`,
		`exemplar of 3 {t="x"}`, `exemplar of 2 {t="y"}`,
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q and %v, want %q", got, err, want)
	}
}

func TestFormatOf(t *testing.T) {
	for contentType, want := range map[string]Format{
		"Text/Plain; charset=utf-8": Text, "application/openmetrics-text": OpenMetrics1, "application/openmetrics-text;version=2.0.0": OpenMetrics2,
		"application/vnd.google.protobuf": Protobuf, "application/openmetrics-protobuf": OpenMetricsProtobuf, "text/html": 0, "text/plain;;=": 0, "": 0,
	} {
		if got := FormatOf(contentType); got != want {
			t.Errorf("%q gave %q, want %q", contentType, got, want)
		}
	}
}

// FuzzScanner checks that guesses, right or wrong, never change what a page says.
func FuzzScanner(f *testing.F) {
	f.Add([]byte("a 1\nb 2\n"), []byte("a {b=\"c\"} 1\nbb 2\n"), uint8(0))
	f.Add([]byte("# TYPE a counter\na_total 1 # {a=\"b\"} 1\n# EOF"), []byte("# TYPE a counter\na_total 1 2\n# EOF"), uint8(1))
	f.Add([]byte(compositePage), []byte(compositePage), uint8(2))
	f.Add([]byte("\x05\n\x01a\x22\x00"), []byte("\x0d\n\x01a\x22\x08\n\x06\n\x01b\x12\x01c"), uint8(3))
	f.Add([]byte(nil), []byte("\n\x0b\n\x01a\x2a\x06\x12\x04\x12\x02\x10\x05"), uint8(4))
	f.Fuzz(func(t *testing.T, other, page []byte, number uint8) {
		format := Text + Format(number%5)
		want, ownKeys, wantErr := scan(page, format, nil)
		_, otherKeys, _ := scan(other, format, nil)
		for _, guesses := range [][][]byte{ownKeys, otherKeys} {
			if got, _, err := scan(page, format, guesses); !slices.Equal(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Fatalf("guessing %q gave %q and %v, want %q and %v", guesses, got, err, want, wantErr)
			}
		}
	})
}
