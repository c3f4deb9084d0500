package metric

// Provenance is how a weighed sample reached the Onset that exports it, and what that server decided.
// A second Onset stores the sample as the first did, and so also takes late samples in the same way.
// The zero value is that of a sample that was not weighed.
type Provenance struct {
	// Flags are the sample's, as the first server stored them.
	Flags Flags
	// Claim is the start that the sender reported to the first server, or 0.
	Claim int64
	// Decision is nil for a plain rise, which any server counts alike.
	Decision *Decision
}

// Decision is what the first server made a sample add. Unless it says otherwise, that is the rise since
// the previous sample.
type Decision struct {
	// Previous is the time of the sample before, or 0 if there was none.
	Previous int64
	// Restarted says that the sample adds its whole value.
	Restarted bool
	// Since is the time of the earlier sample that it continues, or 0.
	Since int64
	// Reason is that of its Doubt, or Ordinary.
	Reason Reason
}

// DecisionRow is the Decision on a row that another Onset exported.
type DecisionRow struct {
	Row int
	// Start and Flags are those that the other server settled on.
	Start int64
	Flags Flags
	// Decision is zero if the row is a plain rise.
	Decision
	// Reordered is set by the store if it takes the rows of the series in another order than the batch's.
	Reordered bool
}

// SetProvenance turns a Cumulative row back into the one that reached the first server. Call it for the
// row that was added last.
func (b *Batch) SetProvenance(row int, p *Provenance) {
	if !p.Flags.Has(Weighed) || !b.Kinds[row].Has(Cumulative) {
		return
	}
	// A series that may be new to the store needs its settled start, even on a plain rise.
	if p.Decision != nil || b.Refs[row] == 0 {
		decided := DecisionRow{Row: row, Start: b.Starts[row], Flags: p.Flags}
		if p.Decision != nil {
			decided.Decision = *p.Decision
		}
		b.Decisions = append(b.Decisions, decided)
	}
	kind := b.Kinds[row] | Kind(p.Flags.Source())<<firstSourceShift
	for _, pair := range kindFlags {
		kind &^= pair.kind
		if p.Flags.Has(pair.flag) {
			kind |= pair.kind
		}
	}
	b.Kinds[row], b.Starts[row] = kind, p.Claim
}

// firstSourceShift is where the two highest bits of a Kind begin, which hold its FirstSource.
const firstSourceShift = 14

// FirstSource is how a row with a Provenance reached the first server. For all other rows it is Verbatim.
func (k Kind) FirstSource() Source { return Source(k >> firstSourceShift) }

// kindFlags pairs each bit of a Cumulative row's kind with the flag that it gives a weighed sample.
var kindFlags = [...]struct {
	kind Kind
	flag Flags
}{
	{Guessed, Untyped}, {SDK, FromSDK}, {Summary, OfSummary}, {Backdated, ClaimBackdated},
}

// WeighedFlags returns the flags that a Cumulative row of this kind gives a weighed sample.
func (k Kind) WeighedFlags() (flags Flags) {
	for _, pair := range kindFlags {
		if k.Has(pair.kind) {
			flags |= pair.flag
		}
	}
	return flags
}
