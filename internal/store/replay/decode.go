package replay

import (
	"github.com/prometheus/prometheus/model/exemplar"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/head"
	"github.com/onset-metrics/onset/internal/store/record"
)

// decodedRecord is a record of the log as a list of entries.
type decodedRecord struct {
	payload []byte
	// end is the offset after the record, and err why it could not be decoded.
	end int64
	err error

	entries []entry
	// These hold what does not fit in an entry.
	samples     []metric.Sample
	exemplars   []exemplar.Exemplar
	metadata    []*metric.Metadata
	definitions []definition
}

// entry has no pointers, as a window holds very many.
type entry struct {
	time, start, claim int64
	value              float64
	// slot is the number of the series or metadata in the log, until the entry is dealt to a worker.
	slot  uint32
	flags metric.Flags
	// extra is an index into the record's list for the op. A float with no doubt needs none, and is plain.
	extra   uint32
	op      record.Op
	isPlain bool
}

type definition struct {
	slot           uint32
	metadataNumber uint32
	metadata       *metric.Metadata
}

func (r *decodedRecord) sample(e *entry) metric.Sample {
	if !e.isPlain {
		return r.samples[e.extra]
	}
	return metric.Sample{Start: e.start, Time: e.time, Value: e.value, Claim: e.claim, Flags: e.flags}
}

// decode reads the payload, and creates the series that it defines.
func (r *decodedRecord) decode(h *head.Head, wanted share) {
	clear(r.samples)
	r.entries, r.samples, r.exemplars = r.entries[:0], r.samples[:0], r.exemplars[:0]
	r.metadata, r.definitions = r.metadata[:0], r.definitions[:0]
	c := creator{head: h, record: r}
	r.err = record.Read(r.payload, func(read *record.Entry) {
		if read.Op == record.Neighbours {
			return
		}
		r.entries = append(r.entries, entry{})
		e := &r.entries[len(r.entries)-1]
		e.op, e.slot = read.Op, read.Series
		switch read.Op {
		case record.Metadata:
			e.slot, e.extra = read.MetadataNumber, uint32(len(r.metadata))
			r.metadata = append(r.metadata, new(read.Metadata))
		case record.Series:
			e.extra = uint32(len(r.definitions))
			r.definitions = append(r.definitions, definition{slot: leftOut, metadataNumber: read.MetadataNumber})
			if wanted.has(read.Labels) {
				c.add(read.Labels, e.extra)
			}
		case record.Exemplar:
			e.extra = uint32(len(r.exemplars))
			r.exemplars = append(r.exemplars, read.Exemplar)
		default:
			s := &read.Sample
			e.time, e.start, e.claim, e.value, e.flags = s.Time, s.Start, s.Claim, s.Value, s.Flags
			e.isPlain = s.Histogram.IsZero() && s.Doubt == nil
			if !e.isPlain {
				e.extra = uint32(len(r.samples))
				r.samples = append(r.samples, *s)
			}
		}
	})
	c.create()
}

// creator finds or creates the series of a record's definitions, many at a time.
type creator struct {
	head        *head.Head
	record      *decodedRecord
	names       []head.Name
	definitions []uint32
}

func (c *creator) add(ls labels.Labels, definition uint32) {
	name := head.NameOf(ls)
	if ref := c.head.Find(name); ref != 0 {
		c.record.definitions[definition].slot = head.SlotOf(ref)
		return
	}
	c.names, c.definitions = append(c.names, name), append(c.definitions, definition)
	if len(c.names) == head.CreateAtOnce {
		c.create()
	}
}

func (c *creator) create() {
	if len(c.names) == 0 {
		return
	}
	var refs [head.CreateAtOnce]metric.Ref
	c.head.Create(c.names, refs[:], func(int) bool { return true })
	for i, definition := range c.definitions {
		c.record.definitions[definition].slot = head.SlotOf(refs[i])
	}
	c.names, c.definitions = c.names[:0], c.definitions[:0]
}
