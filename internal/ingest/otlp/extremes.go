package otlp

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/prometheus/common/model"

	"github.com/onset-metrics/onset/internal/format/otlpmap"
	"github.com/onset-metrics/onset/internal/format/protobuf"
	"github.com/onset-metrics/onset/internal/ingest/push"
)

// A histogram's minimum and maximum are stored as _min and _max, which Prometheus does not do. Some senders,
// such as Micrometer, have a metric of their own by such a name. That one is stored, and the added one is not.
const (
	// takenNameLife is how long a name stays taken after its metric was last sent.
	takenNameLife = time.Hour
	// maxTakenNames bounds each of the two generations of takenNames to about 4 MiB.
	maxTakenNames = 1 << 16
)

// takenNames holds, by job, the senders' own metrics whose names end in _min or _max. It is safe for concurrent use.
type takenNames struct {
	// version changes with each new name. It is part of the tag of added series, so that cached ones are checked again.
	version atomic.Uint32

	// mu protects the maps, which say when each was last sent.
	mu           sync.Mutex
	current, old map[push.Key]time.Time
}

func (t *takenNames) take(name push.Key, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.hasLocked(name, now) {
		t.version.Add(1)
	}
	if t.current == nil || len(t.current) >= maxTakenNames {
		t.old, t.current = t.current, map[push.Key]time.Time{}
	}
	t.current[name] = now
}

func (t *takenNames) has(name push.Key, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.hasLocked(name, now)
}

func (t *takenNames) hasLocked(name push.Key, now time.Time) bool {
	since := now.Add(-takenNameLife)
	return t.current[name].After(since) || t.old[name].After(since)
}

// nameInJob takes a resource that is decoded.
func nameInJob(r *resource, name string) push.Key {
	return push.KeyOf([]byte(r.target.get(model.JobLabel))).Then(push.KeyOf([]byte(name)))
}

// noteTakenNames looks through a request before any of it is stored, since a metric may follow the
// histogram whose added series it displaces.
func (in *ingestion) noteTakenNames(body []byte) {
	for resourceMessage := range protobuf.EachField(body, otlpmap.ItemsField) {
		var r *resource
		for scopeMessage := range protobuf.EachField(resourceMessage, otlpmap.ChildrenField) {
			var sc *scope
			for message := range protobuf.EachField(scopeMessage, otlpmap.ChildrenField) {
				if !mayBeNamedLikeExtreme(message) {
					continue
				}
				if r == nil {
					r = new(resource)
					r.read(resourceMessage, in.naming.key, 0)
				}
				if sc == nil {
					sc = &scope{resource: r}
					sc.read(scopeMessage, r.key, r.identity)
				}
				s := &stream{scope: sc}
				s.read(message)
				in.noteTakenName(s)
			}
		}
	}
	in.takenVersion = in.receiver.taken.version.Load()
}

// mayBeNamedLikeExtreme spares most Metric messages their translation, which drops punctuation at the end of a name.
func mayBeNamedLikeExtreme(message []byte) bool {
	for name := range protobuf.EachField(message, otlpmap.NameField) {
		name = bytes.TrimRightFunc(name, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsLetter(r) })
		return bytes.HasSuffix(name, []byte("min")) || bytes.HasSuffix(name, []byte("max"))
	}
	return false
}

func (in *ingestion) noteTakenName(s *stream) {
	f, err := s.translate(in.naming)
	if err != nil {
		return // Its points will be refused with this error.
	}
	if strings.HasSuffix(f.name, otlpmap.Min.Suffix()) || strings.HasSuffix(f.name, otlpmap.Max.Suffix()) {
		in.receiver.taken.take(nameInJob(s.scope.resource, f.name), time.Now())
	}
}

// dropDisplacedExtremes takes out the current point's minimum and maximum if their names are taken.
// It reports whether all remaining rows have a ref.
func (in *ingestion) dropDisplacedExtremes(s *stream) bool {
	in.rows = slices.DeleteFunc(in.rows, func(r row) bool {
		if !r.isExtreme() {
			return false
		}
		f, err := s.translate(in.naming)
		return err == nil && in.receiver.taken.has(nameInJob(s.scope.resource, f.name+r.part.Suffix()), time.Now())
	})
	return !slices.ContainsFunc(in.rows, func(r row) bool { return r.ref == 0 })
}

func (r *row) isExtreme() bool { return r.part == otlpmap.Min || r.part == otlpmap.Max }

// tagOf returns a row's tag, given that of its point.
func (in *ingestion) tagOf(r *row, pointTag uint32) uint32 {
	if r.isExtreme() {
		return pointTag ^ in.takenVersion<<otlpmap.ShapeBits
	}
	return pointTag
}
