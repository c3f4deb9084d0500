package remotewrite

import (
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// v1 reads prometheus.WriteRequest, in which each series spells out its labels and metadata comes
// by family, usually in requests of its own.
type v1 struct {
	families *families
	// hadMetadata is set if the last request did.
	hadMetadata bool
}

func (v *v1) open(body []byte, _ *budget) (layout, error) {
	r := reader{data: body}
	v.hadMetadata = false
	for r.next() {
		switch r.tag {
		case 1<<3 | sized:
		case 3<<3 | sized:
			md, err := decodeFamily(r.bytes())
			if err != nil {
				return layout{}, fmt.Errorf("%w, in metadata", err)
			}
			v.families.learn(md)
			v.hadMetadata = true
		case 5<<3 | sized:
			return layout{}, fmt.Errorf("%w: it looks like Remote Write 2.0, but its Content-Type says 1.0", errMalformed)
		default:
			r.skip(1<<1 | 1<<3)
		}
	}
	return layout{series: 1<<3 | sized, exemplars: 3<<3 | sized, histograms: 4<<3 | sized}, r.err
}

// decodeFamily reads a MetricMetadata message, borrowing its text.
func decodeFamily(message []byte) (metric.Metadata, error) {
	md := metric.Metadata{Type: model.MetricTypeUnknown, Source: metric.RemoteWrite}
	r := reader{data: message}
	for r.next() {
		switch r.tag {
		case 1<<3 | varint:
			md.Type = metricTypes[typeIndex(r.value)]
		case 2<<3 | sized:
			md.Family = borrow(r.bytes())
		case 4<<3 | sized:
			md.Help = borrow(r.bytes())
		case 5<<3 | sized:
			md.Unit = borrow(r.bytes())
		default:
			r.skip(1<<1 | 1<<2 | 1<<4 | 1<<5)
		}
	}
	return md, r.err
}

func (*v1) identify(e *entry) error {
	e.key = push.KeyOf(e.labels)
	return nil
}

func (*v1) appendPairs(dst []labels.Label, message []byte) ([]labels.Label, error) {
	r := reader{data: message}
	for len(dst) <= push.MaxLabels && r.next() {
		if r.tag != labelsTag {
			r.skip(1 << 1)
			continue
		}
		label, err := decodeLabel(r.bytes())
		if err != nil {
			return dst, err
		}
		dst = append(dst, label)
	}
	return dst, r.err
}

func decodeLabel(message []byte) (l labels.Label, err error) {
	r := reader{data: message}
	for r.next() {
		switch r.tag {
		case 1<<3 | sized:
			l.Name = borrow(r.bytes())
		case 2<<3 | sized:
			l.Value = borrow(r.bytes())
		default:
			r.skip(1<<1 | 1<<2)
		}
	}
	return l, r.err
}

func (v *v1) describe(_ *entry, pairs *[]labels.Label) (*metric.Metadata, uint32, error) {
	md, digest := v.families.describe(metricName(*pairs))
	return md, digest, nil
}

func metricName(pairs []labels.Label) string {
	if i := slices.IndexFunc(pairs, func(l labels.Label) bool { return l.Name == model.MetricNameLabel }); i >= 0 {
		return pairs[i].Value
	}
	return ""
}

func (v *v1) unchanged(_ *entry, digest uint32) bool { return v.families.unchanged(digest) }

func (*v1) close() {}
