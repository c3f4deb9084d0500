package remotewrite

import (
	"unsafe"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// digestBits is what a tag has left for the digest of a series' metadata.
const digestBits = 32 - roleBits

// version is what differs between the two messages. An error that wraps protobuf.ErrMalformed or
// push.ErrTooLarge ends the request; any other is the fault of one series or exemplar.
type version interface {
	// open checks the outline of a request, and reads what is not a series.
	open(body []byte, budget *budget) (layout, error)
	// identify sets the key of a scanned entry, and reads its metadata.
	identify(e *entry) error
	// appendPairs appends the labels in field 1 of a series or exemplar, borrowing their text.
	// It stops at one more than push.MaxLabels.
	appendPairs(dst []labels.Label, message []byte) ([]labels.Label, error)
	// describe returns the metadata of an entry, or nil, and its digest. It may change the labels.
	describe(e *entry, pairs *[]labels.Label) (*metric.Metadata, uint32, error)
	// unchanged reports whether describe would still return the metadata with this digest.
	unchanged(e *entry, digest uint32) bool
	// close lets go of the request.
	close()
}

// layout gives the tags that differ between versions.
type layout struct {
	series, histograms, exemplars uint64
	// second is set for 2.0, where points have starts and a series must not be empty.
	second bool
}

const (
	labelsTag  = 1<<3 | protobuf.Delimited
	samplesTag = 2<<3 | protobuf.Delimited
)

// entry is one TimeSeries message.
type entry struct {
	// number is its place among the request's series, from 1, and end the offset after it.
	number, end int
	key         push.Key
	// fault is why the series cannot be identified.
	fault error
	// labels spans the message's label fields, points its samples and histograms, and exemplars
	// its exemplars. Other fields may lie among them. The last two shrink as they are stored.
	labels, points, exemplars []byte
	pointCount, exemplarCount int
	metadata                  []byte
	// start is the per-series start of early 2.0 senders.
	start int64
	// described is the metadata of a 2.0 series.
	described description
}

// unfinished reports whether the entry has more to store.
func (e *entry) unfinished() bool { return len(e.points) > 0 || len(e.exemplars) > 0 }

// span is the part of a message from the first to the last of some fields.
type span struct{ from, to int }

func (s *span) include(from, to int) {
	if s.to == 0 {
		s.from = from
	}
	s.to = to
}

// scan finds the parts of a TimeSeries message, for an entry that is zero.
func (e *entry) scan(message []byte, l *layout) error {
	var names, points, exemplars span
	r := protobuf.Fields{Rest: message}
	from := 0
	for r.Next() {
		to := len(message) - len(r.Rest)
		switch tag := r.Tag(); {
		case tag == labelsTag, tag == 1<<3|protobuf.Varint && l.second:
			names.include(from, to)
		case tag == samplesTag, tag == l.histograms:
			points.include(from, to)
			e.pointCount++
		case tag == l.exemplars:
			exemplars.include(from, to)
			e.exemplarCount++
		case tag == 5<<3|protobuf.Delimited && l.second:
			e.metadata = r.Bytes
		case tag == 6<<3|protobuf.Varint && l.second:
			e.start = int64(r.Number)
		default:
			r.SkipUnknown(1<<1 | 1<<2 | 1<<3 | 1<<4)
		}
		from = to
	}
	e.labels, e.points, e.exemplars = message[names.from:names.to], message[points.from:points.to], message[exemplars.from:exemplars.to]
	return r.Err
}

// borrow views bytes of the request as a string, which must be cloned to outlive the request.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
