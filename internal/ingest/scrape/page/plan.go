package page

import (
	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/model/metric"
)

// plan says how the numbers of a page with a certain layout become the rows of one target.
type plan struct {
	layout *layout
	rows   []row
	// created holds for each row the slot of its _created line or none, and exemplars a hash of those that
	// the store was last sent. Each is nil until a row has one.
	created   []int32
	exemplars []uint32
	// unused are the samples that are dropped, duplicates or withheld, kept so as not to relabel them again.
	unused   []unusedSample
	withheld int
	// parts holds those of each converted histogram, in the order of the rows.
	parts []classicPart
	// gauges are the _created gauges, whose values decided whether they are series.
	gauges []startGauge
	// provisional says that the next page needs a new plan even if it has the same layout, as when a
	// histogram was left out because its numbers could not be converted.
	provisional bool
	// processStart is the slot of process_start_time_seconds, or none.
	processStart int32
	stats        Stats
}

// row is a row of each batch. A target keeps one for each of its series, so every byte counts.
type row struct {
	ref metric.Ref
	// series is the hash of the labels.
	series uint64
	// slot is that of the value.
	slot  int32
	kind  metric.Kind
	flags rowFlags
}

type rowFlags uint8

const (
	// native rows have a native histogram, and converted ones make it from classic parts.
	native rowFlags = 1 << iota
	converted
	// untypedRow is Cumulative whenever it comes with a start.
	untypedRow
	// tracked rows get a stale marker when they go.
	tracked
	// stored says that the store took the series, even if the ref has been forgotten since.
	stored
	// newMetadata and newborn hold only until the row is first stored. A newborn is a series that
	// the previous page would have shown, had it existed.
	newMetadata
	newborn
)

func (r *row) learn(ref metric.Ref) {
	r.ref, r.flags = ref, r.flags&^(newMetadata|newborn|stored)
	if ref != 0 {
		r.flags |= stored
	}
}

// sentExemplars returns the hash of the exemplars that the store was last sent for a row, or 0.
func (p *plan) sentExemplars(row int) uint32 {
	if p.exemplars == nil {
		return 0
	}
	return p.exemplars[row]
}

func (p *plan) noteExemplars(sent sentExemplars) {
	if p.exemplars == nil {
		p.exemplars = make([]uint32, len(p.rows))
	}
	p.exemplars[sent.row] = sent.hash
}

// sample names a series of a page: the one at a slot, or the converted histogram that begins there.
type sample int32

func sampleAt(slot int32, flags rowFlags) sample {
	if flags&converted != 0 {
		return sample(2*slot + 1)
	}
	return sample(2 * slot)
}

// droppedSeries is a hash that no series has.
const droppedSeries = 0

type unusedSample struct {
	series   uint64
	sample   sample
	withheld bool
}

type startGauge struct {
	slot      int32
	plausible bool
}

// fits reports whether the plan holds for these numbers too.
func (p *plan) fits(values []exposition.Value, now int64) bool {
	for _, gauge := range p.gauges {
		if isPlausibleStart(values[gauge.slot].Value, now) != gauge.plausible {
			return false
		}
	}
	return !p.provisional
}
