package remotewrite

import (
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/protobuf"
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
	r := protobuf.Fields{Rest: body}
	v.hadMetadata = false
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Delimited:
		case 3<<3 | protobuf.Delimited:
			md, err := decodeFamily(r.Bytes)
			if err != nil {
				return layout{}, fmt.Errorf("%w, in metadata", err)
			}
			v.families.learn(md)
			v.hadMetadata = true
		case 5<<3 | protobuf.Delimited:
			return layout{}, fmt.Errorf("%w: it looks like Remote Write 2.0, but its Content-Type says 1.0", protobuf.ErrMalformed)
		default:
			r.SkipUnknown(1<<1 | 1<<3)
		}
	}
	return layout{series: 1<<3 | protobuf.Delimited, exemplars: 3<<3 | protobuf.Delimited, histograms: 4<<3 | protobuf.Delimited}, r.Err
}

// decodeFamily reads a MetricMetadata message, borrowing its text.
func decodeFamily(message []byte) (metric.Metadata, error) {
	md := metric.Metadata{Type: model.MetricTypeUnknown, Source: metric.RemoteWrite}
	r := protobuf.Fields{Rest: message}
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Varint:
			md.Type = metricTypes[typeIndex(r.Number)]
		case 2<<3 | protobuf.Delimited:
			md.Family = borrow(r.Bytes)
		case 4<<3 | protobuf.Delimited:
			md.Help = borrow(r.Bytes)
		case 5<<3 | protobuf.Delimited:
			md.Unit = borrow(r.Bytes)
		default:
			r.SkipUnknown(1<<1 | 1<<2 | 1<<4 | 1<<5)
		}
	}
	return md, r.Err
}

func (*v1) identify(e *entry) error {
	e.key = push.KeyOf(e.labels)
	return nil
}

func (*v1) appendPairs(dst []labels.Label, message []byte) ([]labels.Label, error) {
	r := protobuf.Fields{Rest: message}
	for len(dst) <= push.MaxLabels && r.Next() {
		if r.Tag() != labelsTag {
			r.SkipUnknown(1 << 1)
			continue
		}
		label, err := decodeLabel(r.Bytes)
		if err != nil {
			return dst, err
		}
		dst = append(dst, label)
	}
	return dst, r.Err
}

func decodeLabel(message []byte) (l labels.Label, err error) {
	r := protobuf.Fields{Rest: message}
	for r.Next() {
		switch r.Tag() {
		case 1<<3 | protobuf.Delimited:
			l.Name = borrow(r.Bytes)
		case 2<<3 | protobuf.Delimited:
			l.Value = borrow(r.Bytes)
		default:
			r.SkipUnknown(1<<1 | 1<<2)
		}
	}
	return l, r.Err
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
