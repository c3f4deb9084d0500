package rwexport

import (
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/follow/export"
	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/paged"
)

// series is a series as it is sent, after external labels and relabelling.
type series struct {
	metric.LoggedSeries
	*note
}

// note is all that a destination remembers of most series. It has no pointers.
type note struct {
	// sent is unknown, leftOut, or firstSent plus the number of the series that is sent, in the same table.
	sent uint32
	// hash is of the labels that are sent. Series with one hash share a lane.
	hash uint32
	// newest is the index of its last point, which may be of an earlier round.
	newest int32
}

const (
	unknown = iota
	leftOut
	firstSent
)

// notes is what a destination has worked out of the series of one table.
type notes struct {
	byNumber paged.Array[note]
	// classic is by the number of the series that is sent.
	classic map[uint32]*classicParts
}

// seriesOf reports false for a series that relabelling drops.
func (p *protocol) seriesOf(logged metric.LoggedSeries) (_ series, ok bool) {
	table := logged.Table()
	n := metric.NotesOf[notes](table).byNumber.Make(logged.Number())
	if n.sent == unknown {
		*n = p.relabel(logged)
	}
	if n.sent == leftOut {
		return series{}, false
	}
	return series{table.At(n.sent - firstSent), n}, true
}

func (p *protocol) relabel(logged metric.LoggedSeries) note {
	stored := logged.Borrow(&p.builder)
	ls, keep := export.Relabel(stored, p.ExternalLabels, p.WriteRelabelConfigs)
	if !keep {
		return note{sent: leftOut}
	}
	sent := logged
	if !labels.Equal(ls, stored) {
		sent = logged.Table().Add(ls, logged.Metadata())
	}
	return note{sent: firstSent + sent.Number(), hash: uint32(ls.Hash())}
}
