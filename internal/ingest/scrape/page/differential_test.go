package page

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/textparse"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/onset-metrics/onset/internal/sharedtest"
)

const optionCombinations = 16

func withOptions(bits uint8) Settings {
	return Settings{
		HonorTimestamps: true, KeepCreated: true,
		NativeHistograms: bits&1 != 0, KeepClassic: bits&2 != 0, ConvertClassic: bits&4 != 0, TypeAndUnitLabels: bits&8 != 0,
	}
}

// prometheusRows reads a page with Prometheus's parser, and refuses what its scrape loop refuses.
func prometheusRows(contentType, body string, s Settings, now int64) (rows []storedRow, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	// Its protobuf decoder reads through some damage that the reference one refuses.
	for page := strings.NewReader(body); contentType == protobuf && page.Len() > 0; {
		var f dto.MetricFamily
		if err := protodelim.UnmarshalFrom(page, &f); err != nil {
			return nil, err
		}
		if f.GetType() == dto.MetricType_UNTYPED && slices.ContainsFunc(f.Metric, func(m *dto.Metric) bool { return m.Untyped == nil || m.Untyped.Value == nil }) {
			return nil, errors.New("an untyped value is left out, for which Prometheus repeats the one before")
		}
	}
	parser, err := textparse.New([]byte(body), contentType, nil, textparse.ParserOptions{
		EnableOpenMetrics2: true, EnableTypeAndUnitLabels: s.TypeAndUnitLabels, IgnoreNativeHistograms: !s.NativeHistograms,
		ConvertClassicHistogramsToNHCB: s.ConvertClassic, KeepClassicOnClassicAndNativeHistograms: s.KeepClassic,
	})
	seen := map[string]bool{}
	for err == nil {
		var entry textparse.Entry
		var own *int64
		r := storedRow{time: now}
		switch entry, err = parser.Next(); entry {
		case textparse.EntrySeries:
			_, own, r.value = parser.Series()
		case textparse.EntryHistogram:
			_, own, r.histogram.Int, r.histogram.Float = parser.Histogram()
			if err := r.histogram.Validate(); err != nil {
				return nil, err
			}
		default:
			continue
		}
		if own != nil {
			r.time = *own
		}
		parser.Labels(&r.labels)
		r.labels = labels.NewBuilder(r.labels).Labels()
		if _, twice := r.labels.HasDuplicateLabelNames(); twice || !r.labels.Has("__name__") || !r.labels.IsValid(model.UTF8Validation) {
			return nil, errors.New("bad labels")
		}
		for e := (exemplar.Exemplar{}); parser.Exemplar(&e); e = (exemplar.Exemplar{}) {
			if !e.HasTs {
				e.Ts = r.time
			}
			if e.HasTs || r.histogram.IsZero() {
				r.exemplars = append(r.exemplars, e)
			}
		}
		slices.SortFunc(r.exemplars, exemplar.Compare)
		if contentType == om2 || contentType == protobuf {
			r.start = parser.StartTimestamp()
		}
		if key := string(r.labels.Bytes(nil)); !seen[key] || own != nil {
			seen[key], rows = true, append(rows, r)
		}
	}
	if errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return rows, err
}

type detail uint8

const (
	withStarts detail = 1 << iota
	withExemplars
)

// samplesOf describes rows down to their bits, in sorted order.
func samplesOf(rows []storedRow, details detail) (samples []string) {
	for _, r := range rows {
		if r.isStale() {
			continue
		}
		s := fmt.Sprintf("%q %v %x at %d %v %v", r.labels, r.value, math.Float64bits(r.value), r.time, fieldsOf(r.histogram.Int), fieldsOf(r.histogram.Float))
		if details&withStarts != 0 {
			s += fmt.Sprint(" since ", r.start)
		}
		if details&withExemplars != 0 {
			s += fmt.Sprint(r.exemplars)
		}
		samples = append(samples, s)
	}
	slices.Sort(samples)
	return samples
}

func fieldsOf[T any](pointer *T) any {
	if pointer == nil {
		return nil
	}
	return *pointer
}

// agree reads a page by the slow path and by the fast one, and reports whether Prometheus accepts it.
func agree(t *testing.T, contentType, body string, settings Settings, details detail) bool {
	t.Helper()
	target := newTarget(t, settings)
	for pass := range 2 {
		rows, err := target.try(contentType, body)
		want, refused := prometheusRows(contentType, body, settings, target.now)
		if refused != nil {
			return false
		}
		if err != nil {
			t.Fatalf("Prometheus accepts %q, but: %v", body, err)
		}
		if diff := difference(samplesOf(rows, details), samplesOf(want, details)); diff != "" {
			t.Fatalf("pass %d over %s with %+v:\n%s\nin %.3000q", pass, contentType, settings, diff, body)
		}
		details &^= withExemplars // Unchanged ones are not sent again.
	}
	return true
}

func TestGeneratedPagesReadAsInPrometheus(t *testing.T) {
	for seed := range uint64(160) {
		p := newProgram(seed)
		for _, contentType := range comparableFormats {
			body, settings := encode(t, contentType, p.families), withOptions(uint8(seed%optionCombinations))
			details := withExemplars
			if contentType == om2 || contentType == protobuf {
				details |= withStarts
			}
			if contentType == protobuf && (settings.NativeHistograms || settings.ConvertClassic) {
				details = withStarts // Prometheus loses exemplars of native histograms after a family's first.
			}
			if settings.ConvertClassic && (contentType == om1 || contentType == text) {
				// Prometheus gives a converted histogram the time of the line after it,
				// and in OpenMetrics keeps its exemplars from the classic buckets.
				for _, f := range p.families {
					for _, m := range f.Metric {
						m.TimestampMs = nil
					}
				}
				if body = encode(t, contentType, p.families); settings.KeepClassic {
					details = 0
				}
			}
			if !agree(t, contentType, body, settings, details) {
				_, err := prometheusRows(contentType, body, settings, 0)
				t.Fatalf("Prometheus refuses %q: %v", body, err)
			}
		}
	}
}

func TestRealPagesReadAsInPrometheus(t *testing.T) {
	for _, name := range []string{"node_exporter", "kube_state_metrics", "etcd"} {
		body, err := os.ReadFile(sharedtest.Path(t, "pages/"+name+".txt"))
		if err != nil {
			t.Fatal(err)
		}
		for _, options := range []uint8{0, 4, 15} {
			if !agree(t, text, string(body), withOptions(options), 0) {
				t.Errorf("Prometheus refuses %s", name)
			}
		}
	}
}

func TestOpenMetricsSuiteReadsAsInPrometheus(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(sharedtest.Path(t, "openmetrics"), "*", "metrics"))
	valid := 0
	for _, path := range paths {
		body, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, options := range []uint8{0, 8} {
			agree(t, om1, string(body), withOptions(options), 0)
		}
		if !strings.HasPrefix(filepath.Base(filepath.Dir(path)), "bad_") {
			valid++
			newTarget(t, Settings{}).scrape(om1, string(body))
		}
	}
	if valid != 44 {
		t.Errorf("found %d valid pages, want 44", valid)
	}
}
