package metric

import (
	"cmp"
	"context"

	"github.com/prometheus/prometheus/model/exemplar"
)

// Position is a place between two records of the log.
type Position struct {
	Segment uint32
	Offset  int64
}

// Compare orders positions.
func (p Position) Compare(o Position) int {
	return cmp.Or(cmp.Compare(p.Segment, o.Segment), cmp.Compare(p.Offset, o.Offset))
}

// Follower reads what was stored, in order, from a position that outlives restarts. The log is kept
// for it from its saved position on, up to a limit. It sees a record only once that is on disk, and
// reading from a position again gives the same records.
//
// One goroutine calls Next. Save and Behind may be called beside it.
type Follower interface {
	// Saved returns what the last Save before it was opened was given. A new follower stands at the
	// end of the log, with no state.
	Saved() (Position, []byte)
	// Damage says why what was saved is lost, or is nil. Saved then has no state. If the position is lost
	// too, the follower stands where the log ended when the store was opened.
	Damage() error
	// MoveTo makes Next go on from another position.
	MoveTo(at Position)
	// Next waits for the next record, which is valid until the next call. It returns a record that is
	// already there even if the context has ended.
	Next(ctx context.Context) (*Record, error)
	// Save makes a position and a state of the caller's own durable, both or neither.
	Save(at Position, state []byte) error
	// Behind is the number of bytes of the log on disk after a position.
	Behind(at Position) int64
	// Dropped is the number of samples that it has lost to the limit, or to a full disk, since the store was opened.
	Dropped() int64
	// Close frees its memory. The log is still kept for it.
	Close()
}

// Record is one batch as it was stored: all of one scrape, or of one part of a push.
type Record struct {
	// End is the position after the record.
	End Position
	// Bytes is its size in the log.
	Bytes     int
	Entries   []Entry
	Exemplars []ExemplarEntry
}

// Arrival is how an entry's sample stands to the others of its series.
type Arrival uint8

const (
	// Newest is after all others.
	Newest Arrival = iota
	// Between is a late sample, or a delta that ends in the same millisecond as another.
	Between
	// Amended is no new sample. It is a stored one with the start that a late sample showed it to
	// have, or with Void set if it turned out to be overlap.
	Amended
)

// Entry is a stored sample. The samples that it points to are nil where there is none.
type Entry struct {
	Series  LoggedSeries
	Arrival Arrival
	Sample  Sample
	// Previous is the series' last sample with a value before this one, as it then stood. It may
	// be left out for a late sample that is a delta or has no value.
	Previous *Sample
	// Next is likewise the first one after it, and Replaced what an Amended sample was before.
	Next, Replaced *Sample
}

// ExemplarEntry is a stored exemplar.
type ExemplarEntry struct {
	Series   LoggedSeries
	Exemplar exemplar.Exemplar
}
