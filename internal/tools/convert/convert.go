package convert

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/onset-metrics/onset/internal/tools/metricsfile"
)

// Convert returns the file in another format, and a sentence on each thing that was lost or changed.
// Where that format needs a time and the file has none, it is now.
func Convert(ctx context.Context, file metricsfile.File, to metricsfile.Format, now time.Time) (output []byte, notes []string, err error) {
	content, err := file.Read(now)
	if err != nil {
		return nil, nil, err
	}
	if file.Format == metricsfile.OTLPJSON && to == metricsfile.OTLPJSON {
		output, err = rewriteOTLP(file)
		return output, nil, err
	}
	c := &converter{to: to, noted: map[string]*subjects{}}
	families := c.gather(content.Rows)
	var page bytes.Buffer
	switch to {
	case metricsfile.OTLPJSON:
		err = c.writeOTLP(ctx, &page, families)
	case metricsfile.OpenMetrics, metricsfile.OpenMetrics2:
		err = c.writeOpenMetrics(&page, families)
	case metricsfile.Protobuf:
		err = c.writeProtobuf(&page, families)
	default:
		err = c.writeText(&page, families)
	}
	if err != nil {
		return nil, nil, err
	}
	return page.Bytes(), append(content.Losses, c.notes()...), nil
}

type converter struct {
	to    metricsfile.Format
	noted map[string]*subjects
}

// subjects are the metrics that a note is about.
type subjects struct {
	first []string
	all   map[string]bool
}

const namedSubjects = 3

func (c *converter) note(name, what string) {
	s := c.noted[what]
	if s == nil {
		s = &subjects{all: map[string]bool{}}
		c.noted[what] = s
	}
	if !s.all[name] && len(s.first) < namedSubjects {
		s.first = append(s.first, name)
	}
	s.all[name] = true
}

func (c *converter) notes() (notes []string) {
	for what, s := range c.noted {
		names := strings.Join(s.first, ", ")
		if more := len(s.all) - len(s.first); more > 0 {
			names += fmt.Sprintf(" and %d more", more)
		}
		notes = append(notes, what+": "+names)
	}
	slices.Sort(notes)
	return notes
}
