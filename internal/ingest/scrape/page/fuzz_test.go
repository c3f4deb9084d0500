package page

import (
	"slices"
	"strings"
	"testing"

	"github.com/onset-metrics/onset/internal/model/metric"
)

var oddPages = []string{
	"a 1", "a-1\n", "a.5\n", "a{b=\"c\"}1\n", "a \t{ b = \"c\" d=\"e\",} \t1e3  5 \n\n", "  a 1\n", "a{b=\"x\ny\r\nz\"} NaN\n",
	"{\"a.b\",\"c d\"=\"\\\"\\q\\\\\\n\"} -Inf\n", "{b=\"c\",\"a\"} +1\n", "a{b=\"\"} 1\na 2\n", "a 1 1\na 2 2\n", "a{b=\"\x00\"} 1\n\x00\x00",
	"#\n# HELP\n#HELP a\n# HELP a\n# HELP a.b c\n# UNIT a b\n# TYPE a untyped\na 00.10\n", "a{__type__=\"x\",__unit__=\"y\"} 1\n",
	"# TYPE a summary\na{quantile=\"1\"} 1\nb{quantile=\"0\",le=\"1\"} 2\n", "a 9007199254740993\nb 1.7976931348623157e308\nc 5e-324\nd -0\n",
	"# TYPE a histogram\na_bucket{le=\"+inf\"} 3\na_bucket{le=\"1\"} 1.5\na_bucket{le=\"x\"} 1\n",
	"# TYPE a histogram\na_bucket{le=\"1\"} 5\na_count 3\na_sum{b=\"c\"} 3\n",
	"# TYPE a_s counter\n# UNIT a_s s\na_s_total 1 1.0019 # {a=\"b\"} 1 2\na_s_created 5\nb 1\n# EOF",
	"# TYPE a gaugehistogram\na_bucket{le=\"1\",} 1\na_gcount 1\n# TYPE b info\nb_info{c=\"d\"} 1\n# TYPE c stateset\nc{c=\"on\"} 0\n# EOF\n",
	"# TYPE a counter\na 1 2 st@1 # {} 1 2 # {a=\"b\"} 3 4\nb 1\na{c=\"d\"} 2\n# EOF\n",
	"# TYPE a histogram\na{le=\"1\"} {count:1.5,sum:NaN,schema:0,zero_threshold:0,zero_count:0,positive_spans:[0:1],positive_buckets:[1.5]}\n# EOF\n",
	"# TYPE a histogram\na_bucket{le=\"1\"} 1\na {sum:0x1p2,bucket:[-Inf:0,,1:1,+Inf:2],count:2}\n# EOF\n",
	"# TYPE a summary\na {count:0,sum:0,quantile:[]} 5\n# EOF\n",
}

func TestOddPagesReadAsInPrometheus(t *testing.T) {
	for _, body := range oddPages {
		accepted := false
		for _, contentType := range comparableFormats[:3] {
			for options := range uint8(optionCombinations) {
				accepted = agree(t, contentType, body, withOptions(options), 0) || accepted
			}
		}
		if !accepted && !strings.Contains(body, "0x1p2") {
			t.Errorf("Prometheus refuses %q in every format", body)
		}
	}
}

func FuzzAgainstPrometheus(f *testing.F) {
	for format, contentType := range comparableFormats {
		for _, body := range oddPages {
			f.Add(body, uint8(format), uint8(0))
		}
		for seed := range uint8(8) {
			f.Add(encode(f, contentType, newProgram(uint64(seed)).families[:1]), uint8(format), seed*2+1)
		}
	}
	f.Fuzz(func(t *testing.T, body string, format, options uint8) {
		agreeOnAnything(t, comparableFormats[int(format)%len(comparableFormats)], body, withOptions(options))
	})
}

func agreeOnAnything(t *testing.T, contentType, body string, settings Settings) bool {
	if contentType != protobuf && strings.Contains(body, "\x00") {
		// Prometheus ends a page silently at some zero bytes, and reads through others.
		_, _ = newTarget(t, settings).try(contentType, body)
		return false
	}
	if contentType == text || contentType == om1 {
		settings.ConvertClassic = false // It splits a histogram whose lines are apart, where Onset joins them.
	}
	return agree(t, contentType, body, settings, 0)
}

func TestEditedPagesReadAsInPrometheus(t *testing.T) {
	pieces := []string{
		"", "", "", " ", "\t", "\n", "\r", "#", "{", "}", "[", "]", ",", ":", "=", `"`, `\`, "1", ".", "e", "-", "+", "_", "a", "é", "\xff",
		"NaN", "Inf", "0x1", "_created", "_total", "_sum", `le="1"`, `quantile="1"`, `__name__="x"`, " st@1", " # {} 1 1",
		"# EOF\n", "# TYPE a histogram\n", "# TYPE a summary\n", "# HELP a x\n", "# UNIT a_s s\n",
	}
	accepted := 0
	for seed := range uint64(200) {
		p := newProgram(seed)
		contentType := pick(p, comparableFormats...)
		body := encode(t, contentType, p.families[:1])
		if contentType != protobuf && !p.oneIn(3) {
			if body = pick(p, oddPages...); contentType != text && !strings.Contains(body, "# EOF") {
				body = strings.TrimSuffix(body, "\n") + "\n# EOF\n"
			}
		}
		for range 30 {
			at, piece, cut := p.random.IntN(len(body)), pick(p, pieces...), p.random.IntN(3)
			if contentType == protobuf {
				piece, cut = string([]byte{byte(p.random.Int())}), 1
			}
			edited, options := body[:at]+piece+body[min(at+cut, len(body)):], uint8(p.random.Int())
			if agreeOnAnything(t, contentType, edited, withOptions(options)) {
				accepted++
			}
			checkSecondPage(t, contentType, body, edited, options)
		}
	}
	if accepted < 600 {
		t.Errorf("Prometheus accepted only %d pages", accepted)
	}
}

// FuzzSecondPage checks that what a Reader saw before never changes the samples of a page.
func FuzzSecondPage(f *testing.F) {
	formats := append(slices.Clip(comparableFormats), omProtobuf)
	for i, body := range oddPages {
		f.Add(oddPages[max(i-1, 0)], body, uint8(i), uint8(i))
	}
	for format, contentType := range comparableFormats {
		p := newProgram(3)
		first := encode(f, contentType, p.families[:1])
		p.change()
		f.Add(first, encode(f, contentType, p.families[:1]), uint8(format), uint8(5))
	}
	f.Add(openMetricsSet(), openMetricsSet(), uint8(4), uint8(0))
	f.Fuzz(func(t *testing.T, first, second string, format, options uint8) {
		checkSecondPage(t, formats[int(format)%len(formats)], first, second, options)
	})
}

func checkSecondPage(t *testing.T, contentType, first, second string, options uint8) {
	settings := withOptions(options)
	settings.KeepCreated, settings.TextNames = options&16 != 0, options&32 != 0
	old, fresh := newTarget(t, settings), newTarget(t, settings)
	_, _ = old.try(contentType, first)
	fresh.now = old.now
	got, err := old.try(contentType, second)
	want, freshErr := fresh.try(contentType, second)
	if (err == nil) != (freshErr == nil) {
		t.Fatalf("an old Reader says %v, and a fresh one %v", err, freshErr)
	}
	if diff := difference(samplesOf(got, withStarts), samplesOf(want, withStarts)); diff != "" {
		t.Fatal(diff)
	}
	for i, r := range want {
		if got[i].kind != r.kind || r.kind.Has(metric.Follows) && !want[i-1].kind.Has(metric.Part) {
			t.Fatalf("row %d is %v, and from a fresh Reader %v", i, got[i], r)
		}
	}
}
