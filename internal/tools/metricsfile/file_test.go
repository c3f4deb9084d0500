package metricsfile

import (
	"testing"
	"time"
)

const oneDelta = `{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"a","sum":{"aggregationTemporality":1,"dataPoints":[{"timeUnixNano":"1700000010000000000","asInt":"1"}]}}]}]}]}`

var formatsOf = map[string]Format{
	"a 1\n":                                      Text,
	"{\"a.b\"} 1\n":                              Text,
	"# TYPE a counter\na_total 1\n# EOF\n":       OpenMetrics,
	"\ufeffa{b=\" st@\"} 1\r\n# EOF":             OpenMetrics,
	"# TYPE a_total counter\na_total 1\n# EOF\n": OpenMetrics2,
	"# TYPE a counter\na 1 st@5\n# EOF\n":        OpenMetrics2,
	"\x12\n\x01a\x18\x01\x22\x0b\x12\x09\x09\x00\x00\x00\x00\x00\x00\xf0\x3f": Protobuf,
	oneDelta: OTLPJSON,
}

func TestContentTellsTheFormat(t *testing.T) {
	for text, want := range formatsOf {
		file := File{Data: []byte(text), Format: Detect([]byte(text))}
		if content, err := file.Read(time.Now()); file.Format != want || err != nil || len(content.Rows) != 1 || content.Rows[0].Value != 1 {
			t.Errorf("%q: read as %s, want %s: %+v, %v", text, file.Format, want, content, err)
		}
	}
}

// FuzzRead checks that a file either is refused or gives series that have names.
func FuzzRead(f *testing.F) {
	for text := range formatsOf {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		content, err := File{Data: data, Format: Detect(data)}.Read(time.Unix(1_800_000_000, 0))
		if err != nil {
			return
		}
		for _, row := range content.Rows {
			if row.Name() == "" {
				t.Fatalf("%v has no name", row.Labels)
			}
		}
	})
}
