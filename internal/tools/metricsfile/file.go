package metricsfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"

	dto "github.com/prometheus/client_model/go"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/format/textfile"
)

// MaxBytes is the size of the largest input.
const MaxBytes = 512 << 20

// Format is a format's name on the command line.
type Format string

// The formats. Only a server can name OpenMetricsProtobuf, and it is never written.
const (
	Text                Format = "text"
	OpenMetrics         Format = "openmetrics"
	OpenMetrics2        Format = "openmetrics2"
	Protobuf            Format = "protobuf"
	OpenMetricsProtobuf Format = "openmetrics-protobuf"
	OTLPJSON            Format = "otlp-json"
)

var pageFormats = map[Format]exposition.Format{
	Text: exposition.Text, OpenMetrics: exposition.OpenMetrics1, OpenMetrics2: exposition.OpenMetrics2,
	Protobuf: exposition.Protobuf, OpenMetricsProtobuf: exposition.OpenMetricsProtobuf,
}

// Page is the scrape format, or 0 for OTLP.
func (f Format) Page() exposition.Format { return pageFormats[f] }

// Title is the format's name for people.
func (f Format) Title() string {
	if f == OTLPJSON {
		return "OTLP JSON"
	}
	return f.Page().String()
}

// File is a set of metrics, not yet parsed.
type File struct {
	Name   string
	Data   []byte
	Format Format
	// Served says that it came from a server, so no editor has had a hand in its encoding.
	Served bool
}

// ReadAll reads up to MaxBytes.
func ReadAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err == nil && len(data) > MaxBytes {
		return nil, fmt.Errorf("the input is larger than %d MiB", MaxBytes>>20)
	}
	return data, err
}

// Clean returns the data as if no editor had added a byte-order mark, CRLF or UTF-16.
func (f File) Clean() ([]byte, error) {
	if f.Format == Protobuf || f.Format == OpenMetricsProtobuf {
		return f.Data, nil
	}
	text, err := textfile.Clean(f.Data)
	// Such a page would pass for one long comment.
	if err == nil && f.Format != OTLPJSON && bytes.Count(text, []byte("\n")) == 1 && bytes.HasPrefix(text, []byte("#")) && bytes.ContainsRune(text, '\r') {
		return nil, errors.New("line 1: the lines end in carriage returns alone; save the file with line feeds")
	}
	return text, err
}

var (
	jsonObject = regexp.MustCompile(`^\s*\{\s*("[^"]*"\s*:|\})`)
	endOfPage  = regexp.MustCompile(`(?m)^# EOF\s*$`)
	quotedText = regexp.MustCompile(`"(\\.|[^"\\])*"`)
	typeLine   = regexp.MustCompile(`^# TYPE (\S+) (counter|info)\n`)
	// secondSyntax is an inline start, a composite value or a quoted name.
	secondSyntax = regexp.MustCompile(`^\{| [sc]t@| \{g?count:`)
)

// Detect tells the format by the content.
func Detect(data []byte) Format {
	var family dto.MetricFamily
	if message, n := protowire.ConsumeBytes(data); n > 0 && proto.Unmarshal(message, &family) == nil && family.Name != nil && family.Type != nil {
		return Protobuf
	}
	text, _ := textfile.Clean(data) // Reading it will say what is wrong with the encoding.
	switch {
	case jsonObject.Match(text):
		return OTLPJSON
	case !endOfPage.Match(text[max(0, len(text)-1024):]):
		return Text
	}
	// Only in 2.0 do the samples of a counter or an info have the very name of their family.
	var family2 []byte
	for line := range bytes.Lines(text) {
		if match := typeLine.FindSubmatch(line); match != nil {
			family2 = match[1]
		}
		if line[0] == '#' {
			continue
		}
		name := line[:bytes.IndexAny(line, "{ \n")]
		named := bytes.Equal(name, family2) && (bytes.HasSuffix(name, []byte("_total")) || bytes.HasSuffix(name, []byte("_info")))
		if named || secondSyntax.Match(quotedText.ReplaceAll(line, nil)) {
			return OpenMetrics2
		}
	}
	return OpenMetrics
}
