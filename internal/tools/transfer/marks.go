package transfer

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/histograms"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/model/starts"
	"github.com/onset-metrics/onset/internal/store/codec"
)

// A mark is an exemplar whose label markLabel holds words about its sample, so that any reader of
// OpenMetrics 2.0 still takes the line. Its value is a delta's fingerprint.
const (
	markLabel = "__onset__"
	// countsLabel lists the fractional counts of custom buckets, which their running sums would round.
	countsLabel = "counts"
	// doubtLabel holds a sample's doubt as the store encodes it, in base64.
	doubtLabel = "doubt"

	// weighedWord is on a sample that rate, too, must not take at face value.
	weighedWord = "weighed"
	staleWord   = "stale"
	// settledWord is on a new life that the start alone would not show in a verbatim sample.
	settledWord = "settled"
	resetWord   = "reset"
	customWord  = "custom"
	gaugeWord   = "gauge"
)

type flagWord struct {
	word string
	flag metric.Flags
}

var flagWords = []flagWord{{"delta", metric.Delta}, {"baseline", metric.Baseline}, {"signed", metric.Signed}}

// markOf returns the mark of a sample, if it needs one. The previous sample is the last with a value.
func markOf(s *metric.Sample, previous *starts.Point) (exemplar.Exemplar, bool) {
	var words, pairs []string
	for _, w := range flagWords {
		if s.Flags.Has(w.flag) {
			words = append(words, w.word)
		}
	}
	if s.IsStale() {
		words = append(words, staleWord)
	}
	if s.Doubt != nil || starts.PointOf(s).IsDoubted() {
		words = append(words, weighedWord)
	}
	if s.Doubt != nil {
		pairs = append(pairs, doubtLabel, base64.RawURLEncoding.EncodeToString(appendDoubt(nil, s)))
	}
	if previous != nil && !s.Flags.Has(metric.Delta) &&
		starts.StartsAnew(*previous, starts.PointOf(s)) != starts.StartsAnew(*previous, starts.Point{Start: s.Start, Time: s.Time}) {
		words = append(words, settledWord)
	}
	if !s.Histogram.IsZero() {
		h := s.Histogram.AsFloat()
		if h.CounterResetHint == histogram.CounterReset {
			words = append(words, resetWord)
		}
		if h.UsesCustomBuckets() {
			words = append(words, customWord)
			if h.CounterResetHint == histogram.GaugeType {
				words = append(words, gaugeWord)
			}
			if s.Histogram.Int == nil {
				pairs = append(pairs, countsLabel, strings.Trim(fmt.Sprint(histograms.CustomCounts(h)), "[]"))
			}
		}
	}
	if len(words) == 0 {
		return exemplar.Exemplar{}, false
	}
	pairs = append(pairs, markLabel, strings.Join(words, " "))
	return exemplar.Exemplar{Labels: labels.FromStrings(pairs...), Value: float64(s.Fingerprint()), Ts: s.Time}, true
}

// mark is a mark that was read. The zero mark changes nothing.
type mark struct {
	flags                       metric.Flags
	stale, reset, custom, gauge bool
	fingerprint                 int64
	counts, doubt               string
}

func readMark(e *exemplar.Exemplar) (mark, error) {
	m := mark{counts: e.Labels.Get(countsLabel), doubt: e.Labels.Get(doubtLabel)}
	if e.Value != math.Trunc(e.Value) || math.Abs(e.Value) > math.MaxUint32 {
		return m, fmt.Errorf("the value of a %s mark must be a whole number of at most 32 bits", markLabel)
	}
	m.fingerprint = int64(e.Value)
	for word := range strings.FieldsSeq(e.Labels.Get(markLabel)) {
		switch word {
		case staleWord:
			m.stale = true
		case resetWord:
			m.reset = true
		case customWord:
			m.custom = true
		case gaugeWord:
			m.gauge = true
		case weighedWord:
			m.flags |= metric.Weighed
		case settledWord:
			m.flags |= metric.Scrape.Flags() // Queries ask only whether a sample is verbatim.
		default:
			i := slices.IndexFunc(flagWords, func(w flagWord) bool { return w.word == word })
			if i < 0 {
				return m, fmt.Errorf("the %s mark has the unknown word %.40q", markLabel, word)
			}
			m.flags |= flagWords[i].flag
		}
	}
	return m, nil
}

// apply changes a sample by its mark.
func (m *mark) apply(s *metric.Sample) error {
	m.applyWords(s)
	if m.doubt == "" {
		return nil
	}
	encoded, err := base64.RawURLEncoding.DecodeString(m.doubt)
	r := codec.NewReader(encoded)
	s.Doubt = readDoubt(&r, s)
	if err != nil || r.Err() != nil || r.Len() > 0 || !s.HasValue() || s.Flags.Has(metric.Delta) {
		return fmt.Errorf("the label %s of the %s mark is damaged, or is not of this sample", doubtLabel, markLabel)
	}
	if base := s.Doubt.BaseHistogram; !base.IsZero() && !starts.CanSubtract(base, s.Histogram) {
		return fmt.Errorf("the histogram in the label %s of the %s mark does not fit this sample", doubtLabel, markLabel)
	}
	return nil
}

func (m *mark) applyWords(s *metric.Sample) {
	if m.stale {
		s.Value, s.Histogram = metric.StaleMarker(), metric.Histogram{}
	}
	s.Flags = m.flags
	if s.Flags.Has(metric.Delta) {
		s.Claim = m.fingerprint
	}
	hint := histogram.CounterReset
	if m.gauge {
		hint = histogram.GaugeType
	} else if !m.reset {
		return
	}
	s.Histogram = histograms.WithHint(s.Histogram, hint)
}

// customHistogram makes one histogram of the values of a classic composite.
func (m *mark) customHistogram(shape exposition.Shape, values []exposition.Value) (metric.Histogram, error) {
	if !shape.IsComposite() || shape.IsNative() || shape.IsSummary() {
		return metric.Histogram{}, fmt.Errorf("the word %s needs a classic histogram as the value", customWord)
	}
	count, sum, buckets := values[0].Value, values[1].Value, values[2:]
	spans := []histogram.Span{{Length: uint32(len(buckets))}}
	bounds := make([]float64, len(buckets)-1)
	for i := range bounds {
		_, bounds[i] = shape.Part(2 + i)
	}
	if m.counts != "" {
		h := &histogram.FloatHistogram{Schema: histogram.CustomBucketsSchema, Count: count, Sum: sum, CustomValues: bounds, PositiveSpans: spans}
		for text := range strings.FieldsSeq(m.counts) {
			n, err := strconv.ParseFloat(text, 64)
			if err != nil {
				return metric.Histogram{}, fmt.Errorf("expected a number in %s, not %.40q", countsLabel, text)
			}
			h.PositiveBuckets = append(h.PositiveBuckets, n)
		}
		return metric.Histogram{Float: h}, h.Validate()
	}
	isWhole := func(n float64) bool { return n == math.Trunc(n) && n >= 0 && n < 1<<62 }
	if !isWhole(count) || slices.ContainsFunc(buckets, func(v exposition.Value) bool { return !isWhole(v.Value) }) {
		return metric.Histogram{}, errors.New("custom buckets need whole counts, or the label " + countsLabel)
	}
	h := &histogram.Histogram{Schema: histogram.CustomBucketsSchema, Count: uint64(count), Sum: sum, CustomValues: bounds, PositiveSpans: spans}
	var below, previous int64
	for _, bucket := range buckets {
		n := int64(bucket.Value) - below
		h.PositiveBuckets, below, previous = append(h.PositiveBuckets, n-previous), below+n, n
	}
	return metric.Histogram{Int: h}, h.Validate()
}
