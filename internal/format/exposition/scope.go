package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/encoding/protowire"
)

// Family is what a page declares about a metric.
type Family struct {
	Name, Unit, Help string
	Type             model.MetricType
}

// Scope is what the declarations so far say about the entries that follow. Scopes are comparable.
type Scope struct {
	// Family is the one that was declared last. A series that follows need not belong to it.
	Family Family

	format Format
	// Before OpenMetrics 2.0, Prometheus labels a series by the last TYPE and UNIT, whatever they named.
	lastTyped, lastUnit string
	lastType            model.MetricType
}

// NewScope returns the scope at the top of a page.
func NewScope(format Format) Scope {
	return Scope{format: format, Family: Family{Type: model.MetricTypeUnknown}, lastType: model.MetricTypeUnknown}
}

// Declare returns the scope after the declaration that has this key. It shares no memory with the key.
func (s Scope) Declare(key []byte) (_ Scope, err error) {
	if s.format.IsText() {
		err = s.declareText(key)
	} else {
		s.declareProtobuf(key)
	}
	if err == nil && !utf8.ValidString(s.Family.Help) {
		err = errors.New("the help text is not UTF-8")
	}
	return s, err
}

func (s *Scope) declareProtobuf(key []byte) {
	var texts [5]string
	for i := range texts {
		text, n := protowire.ConsumeBytes(key)
		texts[i], key = string(text), key[n:]
	}
	s.Family = Family{Name: texts[1], Type: model.MetricType(texts[2]), Unit: texts[3], Help: texts[4]}
	s.lastTyped, s.lastType, s.lastUnit = s.Family.Name, s.Family.Type, s.Family.Unit
}

func (s *Scope) declareText(key []byte) error {
	line := lexer{text: key, classic: s.format == Text}
	line.skipBlanks()
	d, err := line.comment()
	if err != nil {
		return err
	}
	if name := unescape(d.name); name != s.Family.Name {
		*s = s.After(name)
		s.Family = (Family{Name: strings.Clone(name), Type: model.MetricTypeUnknown})
		if name == s.lastTyped {
			s.Family.Type = s.lastType
		}
	}
	switch d.keyword {
	case "HELP":
		if s.format == Text {
			s.Family.Help = classicHelpUnescaper.Replace(string(d.text))
		} else {
			s.Family.Help = unescaper.Replace(string(d.text))
		}
	case "UNIT":
		s.Family.Unit = string(d.text)
		s.lastUnit = s.Family.Unit
	default:
		kind := model.MetricType(bytes.Trim(d.text, " \t"))
		if kind == "untyped" {
			kind = model.MetricTypeUnknown
		}
		if !slices.Contains(openMetricsFamily.types, kind) {
			return fmt.Errorf("unknown type %s", quote(d.text))
		}
		s.Family.Type, s.lastType, s.lastTyped = kind, kind, s.Family.Name
	}
	return nil
}

// After returns the scope of a series with this name, which is also the scope that follows it.
// In OpenMetrics 2.0, a series with another name ends what TYPE and UNIT do to labels.
func (s Scope) After(name string) Scope {
	if s.format == OpenMetrics2 && name != s.Family.Name {
		s.lastTyped, s.lastType, s.lastUnit = "", model.MetricTypeUnknown, ""
	}
	return s
}

// Size is the number of bytes of text in the scope.
func (s *Scope) Size() int {
	return len(s.Family.Name) + len(s.Family.Unit) + len(s.Family.Help) + len(s.lastTyped) + len(s.lastUnit)
}

// InHistogram reports whether the last TYPE made a histogram of the named family.
// Only then does Prometheus convert its lines to a native histogram.
func (s *Scope) InHistogram(family string) bool {
	return s.lastType == model.MetricTypeHistogram && s.lastTyped == family
}

// wholeSuffix is what OpenMetrics 1.0 adds to the name of a family with one value.
func wholeSuffix(kind model.MetricType) string {
	switch kind {
	case model.MetricTypeCounter:
		return "_total"
	case model.MetricTypeInfo:
		return "_info"
	}
	return ""
}

// RoleOf reports whether a series with this name belongs to the family, and as what.
func (f *Family) RoleOf(name string) (role Role, belongs bool) {
	summary, histogram := f.Type == model.MetricTypeSummary, f.Type == model.MetricTypeHistogram
	gaugeHistogram := f.Type == model.MetricTypeGaugeHistogram
	if name == f.Name {
		if summary {
			return Quantile, true
		}
		return Whole, true
	}
	suffix, found := strings.CutPrefix(name, strings.TrimSuffix(f.Name, wholeSuffix(f.Type)))
	switch {
	case !found:
	case suffix == wholeSuffix(f.Type):
		return Whole, true
	case suffix == "_created" && (summary || histogram || f.Type == model.MetricTypeCounter):
		return Created, true
	case suffix == "_bucket" && (histogram || gaugeHistogram):
		return Bucket, true
	case suffix == "_count" && (summary || histogram || gaugeHistogram), suffix == "_gcount" && gaugeHistogram:
		return Count, true
	case suffix == "_sum" && (summary || histogram || gaugeHistogram), suffix == "_gsum" && gaugeHistogram:
		return Sum, true
	}
	return Whole, false
}
