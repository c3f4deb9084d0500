package metric

// Outcome is what became of a batch.
type Outcome struct {
	// Counts holds the rows by reason, except the Ordinary ones. A Late row may have a second reason.
	Counts [reasonCount]int
	// Notes names each row that was refused, and the first few that showed overlap, in no particular order.
	Notes []Note
	// DroppedExemplars has the row of each exemplar that is not in the store.
	DroppedExemplars []int
	// NewSeries is the number of series that entered memory.
	NewSeries int
}

// Note is the reason of one row.
type Note struct {
	Row    int
	Reason Reason
}

// maxOverlapNotes is enough to name some series in the log, where a whole batch may overlap.
const maxOverlapNotes = 16

// Record counts a reason of a row.
func (o *Outcome) Record(row int, reason Reason) {
	if reason == Ordinary {
		return
	}
	o.Counts[reason]++
	if reason.Refused() || reason.IsOverlap() && o.Counts[reason] <= maxOverlapNotes {
		o.Notes = append(o.Notes, Note{Row: row, Reason: reason})
	}
}

// Refused is the number of rows that are not in the store.
func (o *Outcome) Refused() int {
	refused := 0
	for reason, n := range o.Counts {
		if Reason(reason).Refused() {
			refused += n
		}
	}
	return refused
}

// LimitRefusals returns how many rows a limit on new series kept out of the store, and the main reason.
func (o *Outcome) LimitRefusals() (rows int, reason Reason) {
	forSeries, forMemory := o.Counts[SeriesLimit], o.Counts[MemoryLimit]
	if forMemory > forSeries {
		return forSeries + forMemory, MemoryLimit
	}
	return forSeries + forMemory, SeriesLimit
}
