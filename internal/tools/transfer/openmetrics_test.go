package transfer

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
)

const pageOfVersion1 = `# TYPE jobs counter
# HELP jobs Jobs of Ċ੊ 😀.
jobs_total{b="2",a="1"} 7 30
jobs_created{a="1",b="2"} 25 30
jobs_total{a="1",b="2",c=""} 5 10 # {id="x"} 1
jobs_total{a="1",b="2"} 6 20
jobs_created{a="1",b="2"} 2.5 10
# TYPE wait histogram
wait_bucket{le="1"} 1 10
wait_bucket{le="+Inf"} 2 10
wait_created 4 10
# TYPE size summary
size_created 3
size{quantile="1"} 9 10
size_count 2 10
wait_count 2 10
# EOF
`

func TestCreatedLinesGiveStarts(t *testing.T) {
	dir := t.TempDir()
	importText(t, dir, pageOfVersion1)
	wantContents(t, stored(t, dir), contents{
		`{__name__="jobs_total", a="1", b="2"}`: {"2500 10000 5", "2500 20000 6", "25000 30000 7"},
		`{__name__="wait_bucket", le="1.0"}`:    {"4000 10000 1"},
		`{__name__="wait_bucket", le="+Inf"}`:   {"4000 10000 2"},
		`{__name__="wait_count"}`:               {"4000 10000 2"},
		`{__name__="size", quantile="1.0"}`:     {"0 10000 9"},
		`{__name__="size_count"}`:               {"3000 10000 2"},
	})
}

func TestCompositeValues(t *testing.T) {
	dir := t.TempDir()
	importText(t, dir, `# TYPE h histogram
h {count:3,sum:4,schema:0,zero_threshold:0,zero_count:1,positive_spans:[1:1],positive_buckets:[2],bucket:[1:1,+Inf:3]} 10 st@5 # {id="a"} 2 9
# TYPE s summary
s {count:1,sum:2,quantile:[0.5:2]} 10 st@5
# EOF`)
	want := `# TYPE h histogram
h {count:3,sum:4,schema:0,zero_threshold:0,zero_count:1,positive_spans:[1:1],positive_buckets:[2]} 10 st@5 # {id="a"} 2 9
# TYPE h unknown
h_bucket{le="+Inf"} 3 10 st@5 # {id="a"} 2 9
h_bucket{le="1.0"} 1 10 st@5
h_count 3 10 st@5
h_sum 4 10 st@5
# TYPE s summary
# TYPE s unknown
s{quantile="0.5"} 2 10
s_count 1 10 st@5
s_sum 2 10 st@5
# EOF
`
	if got := dump(t, dir, everything); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	clean := t.TempDir()
	importText(t, clean, pageOfVersion1)
	windows := strings.ReplaceAll(pageOfVersion1, "\n", "\r\n")
	wide := func(order binary.ByteOrder, text string) string {
		data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
		return string(data)
	}
	for name, text := range map[string]string{
		"mark and CRLF":   "\ufeff" + windows,
		"no last newline": strings.TrimSpace(pageOfVersion1),
		"trailing blanks": strings.ReplaceAll(pageOfVersion1, "0\n", "0 \t\n"),
		"blank lines":     "\n" + pageOfVersion1 + "\n \n",
		"UTF-16LE":        wide(binary.LittleEndian, "\ufeff"+windows),
		"UTF-16BE":        wide(binary.BigEndian, "\ufeff"+pageOfVersion1),
		"UTF-16LE, bare":  wide(binary.LittleEndian, pageOfVersion1),
		"UTF-16BE, bare":  wide(binary.BigEndian, strings.TrimSpace(windows)),
	} {
		dir := t.TempDir()
		_, err := ImportOpenMetrics(t.Context(), iotest.OneByteReader(strings.NewReader(text)), 0, Options{Dir: dir})
		if err != nil || dump(t, dir, everything) != dump(t, clean, everything) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

var badTexts = map[string]string{
	"a 1 1\nb 2\n# EOF\n":                  `line 2: the sample has no timestamp, which an import needs: "b 2"`,
	"a 1 1\n\nb x 2\n# EOF\n":              "line 3: expected a number",
	"a 1 1\n":                              "line 2: the file ends without # EOF",
	"":                                     "line 1: the file ends without # EOF",
	"a 1 1\n# EOF\na 2 2\n":                "line 3: the file goes on",
	"a 1 1\r# EOF\r":                       "carriage return",
	"# EOF now\n":                          "line 1: ",
	"# TYPE a fancy\n":                     "line 1: unknown type",
	"a{b=\"1\",b=\"2\"} 1 1\n":             `line 1: the label "b" is given twice`,
	"a{b=\"\xe9\"} 1 1\n":                  "not UTF-8",
	"a 1 1 # {__onset__=\"new\"} 0 1\n":    "unknown word",
	"a 1 1 # {__onset__=\"custom\"} 0 1\n": "needs a classic histogram",
	"\x1f\x8b\x08":                         "gzip",
	"\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00": "UTF-32",
	"\xff\xfe\n\x00\x00\xd8a\x00\n\x00":           "line 2: the text is UTF-16 but",
}

func TestBadTextImportsNothing(t *testing.T) {
	dir := t.TempDir()
	for text, want := range badTexts {
		_, err := ImportOpenMetrics(t.Context(), strings.NewReader(text), 0, Options{Dir: dir})
		wantError(t, err, want)
	}
	wantContents(t, stored(t, dir), contents{})
}

func TestRepeatsConflictsAndTheFuture(t *testing.T) {
	dir := t.TempDir()
	importText(t, dir, "a 1 10\n# EOF\n")
	const text = "a 2 10\na 3 20\na 3 20\na 4 20\na 5 1700000000000\na 6 1e300\n# EOF\n"
	for round := range int64(2) {
		s := importText(t, dir, text)
		if s.Added != 1-round || s.Repeats != 1+round || s.Conflicts != 2 || s.OutOfTime != 2 || s.Complete() {
			t.Errorf("%+v", s)
		}
		for _, want := range []string{
			`line 1: {__name__="a"} at 1970-01-01T00:00:10Z: kept 1, refused 2`, "line 4: ", "--storage.tsdb.retention.time=101d",
		} {
			if got := s.Describe(time.UnixMilli(100 * day)); !strings.Contains(got, want) {
				t.Errorf("no %q in\n%s", want, got)
			}
		}
		if got := s.Describe(time.UnixMilli(14 * day)); strings.Contains(got, "retention") {
			t.Errorf("a needless hint in\n%s", got)
		}
	}
	wantContents(t, stored(t, dir), contents{`{__name__="a"}`: {"0 10000 1", "0 20000 3"}})
}

func TestShuffledTextLargerThanTheSortersMemory(t *testing.T) {
	var lines []string
	want := contents{}
	for series := range 30 {
		key := fmt.Sprintf(`{__name__="n_total", i="%d"}`, series)
		for i := range int64(200) {
			at := (i - 50) * 1500
			lines = append(lines, fmt.Sprintf("n_total{i=\"%d\"} %d %d", series, i, at), fmt.Sprintf("n_created{i=\"%d\"} %d %d", series, 1+i/80, at))
			want[key] = append(want[key], fmt.Sprintf("%d %d %d", (1+i/80)*1000, at*1000, i))
		}
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	text, dir := "# TYPE n counter\n"+strings.Join(lines, "\n")+"\n# EOF\n", t.TempDir()
	_, err := importInto(t.Context(), Options{Dir: dir}, func(d *destination) error {
		return d.loadText(t.Context(), strings.NewReader(text), 0, 1000)
	})
	must(t, err)
	wantContents(t, stored(t, dir), want)
}

func TestMeter(t *testing.T) {
	for terminal, want := range map[bool]string{
		false: "Importing 0%\nImporting 50%, about 12s left\nMerging (0s)\n",
		true: clearLine + "Importing [                              ] 0%" + clearLine + "Importing [=======                       ] 25%, about 18s left" +
			clearLine + "Importing [===============               ] 50%, about 12s left" + clearLine + "Merging (0s)" + clearLine,
	} {
		var out bytes.Buffer
		m, now := NewMeter(&out, terminal), time.Unix(0, 0)
		m.now = func() time.Time { now = now.Add(6 * time.Second); return now }
		for _, share := range []float64{0, 0.25, 0.5} {
			m.Show("Importing", share)
		}
		m.Show("Merging", -1)
		if m.Clear(); out.String() != want {
			t.Errorf("got %q", out.String())
		}
	}
}

func FuzzText(f *testing.F) {
	f.Add(pageOfVersion1)
	f.Add("h {count:2,sum:1,bucket:[1:1,+Inf:2]} 1 # {__onset__=\"custom delta gauge\",counts=\"1 1\"} 3 1 # {a=\"b\"} 1\n# EOF\n")
	for text := range badTexts {
		f.Add(text)
	}
	file, err := os.Create(filepath.Join(f.TempDir(), "sort"))
	must(f, err)
	defer file.Close()
	f.Fuzz(func(t *testing.T, text string) {
		c := newCatalog()
		r := &textReader{catalog: c, sorter: &sorter{file: file, limit: sortBytes, catalog: c}, horizon: epoch}
		d := destination{progress: func(string, float64) {}}
		if d.readText(t.Context(), r, newLineReader(strings.NewReader(text)), 0) != nil {
			return
		}
		for _, it := range r.sorter.items {
			if payload := r.sorter.payloads[it.from:it.to]; payload[0] != exemplarPayload {
				s, _, err := readSamplePayload(payload, it.time)
				if must(t, err); !s.Histogram.IsZero() {
					must(t, s.Histogram.Validate())
				}
			}
		}
	})
}

func BenchmarkImportOpenMetrics(b *testing.B) {
	const series, times = 1000, 1000
	var text strings.Builder
	for i := range series * times {
		fmt.Fprintf(&text, "requests_total{job=\"api\",path=\"/%d\"} %d %d st@1699900000\n", i%series, i/7, epoch/1000+int64(i/series*15))
	}
	text.WriteString("# EOF\n")
	for b.Loop() {
		importText(b, b.TempDir(), text.String())
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*series*times), "ns/sample")
}
