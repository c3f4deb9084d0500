package metric

// Reason is something out of the ordinary that happened to a row on its way in.
type Reason uint8

// Ordinary is no reason.
const Ordinary Reason = 0

// These reasons are stored in a Doubt, so their numbers must never change.
const (
	StartDoubted     Reason = 1
	StartRenewed     Reason = 2
	StartMoved       Reason = 3
	StartConfirmed   Reason = 4
	RestartSeenTwice Reason = 5
	ProcessRestarted Reason = 6
	ValueDipped      Reason = 7
	ValueRecovered   Reason = 8
	ValueReturned    Reason = 9
	BucketFell       Reason = 10
	OtherWriter      Reason = 11
	WriterResumed    Reason = 12
	LateTooHigh      Reason = 13
	NewcomerTooLarge Reason = 14
	NewcomerMirrored Reason = 15
	SeriesRenamed    Reason = 16
	TargetRelabelled Reason = 17
	BucketAppeared   Reason = 18
	lastStoredReason        = BucketAppeared
)

// The other reasons are only counted. Those after Repeat are of rows that were refused.
const (
	NewLife Reason = lastStoredReason + 1 + iota
	Gap
	Late
	StartInferred
	ValueFell
	StartSkewed
	StartWobbled
	StartStamped
	StartFixed
	HistogramMended
	Overlap
	OverlapCut

	Repeat

	OverlapDropped
	Conflict
	TooOld
	TooNew
	SeriesLimit
	MemoryLimit
	Invalid

	reasonCount
)

var reasons = [reasonCount]struct {
	name, explanation string
	// problem is set if the reason shows a fault that an operator can mend.
	problem bool
}{
	Ordinary: {"ordinary", "stored as it came", false},

	StartDoubted:     {"start_doubted", "the start is new, but the value goes on as if nothing had restarted", true},
	StartRenewed:     {"start_renewed", "the start is new, but the process did not restart", true},
	StartMoved:       {"start_moved", "the start moved to another old one, and the value goes on", true},
	StartConfirmed:   {"start_confirmed", "a start that looked like a stamp was repeated, so it is a new process's", false},
	RestartSeenTwice: {"restart_seen_twice", "two senders report one restart with different starts", true},
	ProcessRestarted: {"process_restarted", "the value fell as the process restarted", false},
	ValueDipped:      {"value_dipped", "the value fell too little for a restart", true},
	ValueRecovered:   {"value_recovered", "the value came back from a dip or a false zero", true},
	ValueReturned:    {"value_returned", "the value came back from far below", true},
	BucketFell:       {"bucket_fell", "a bucket fell while its histogram's count went on", true},
	OtherWriter:      {"other_writer", "another process began to report this series", true},
	WriterResumed:    {"overlap", "several processes take turns to report this series", true},
	LateTooHigh:      {"late_too_high", "a late sample is above the one after it", true},
	NewcomerTooLarge: {"newcomer_too_large", "a new series holds more than it could have counted since the last report", true},
	NewcomerMirrored: {"newcomer_mirrored", "a new series appeared together with old counters", true},
	SeriesRenamed:    {"series_renamed", "a new series has the value of one that has just left", true},
	TargetRelabelled: {"target_relabelled", "the target's events were already counted under other labels", false},
	BucketAppeared:   {"bucket_appeared", "a bucket joined a histogram that was already counting", true},

	NewLife:         {"new_life", "the counter restarted", false},
	Gap:             {"gap", "the delta starts after the previous one ended", false},
	Late:            {"late", "the sample is older than the newest of its series", false},
	StartInferred:   {"start_inferred", "the series was born since the source's previous report", false},
	ValueFell:       {"value_fell", "the value fell with no new start", false},
	StartSkewed:     {"start_skewed", "the start does not fit this server's clock", true},
	StartWobbled:    {"start_wobbled", "the start moved a little with no restart", true},
	StartStamped:    {"start_stamped", "the start follows the time of the reports", true},
	StartFixed:      {"start_fixed", "the deltas all carry the same start", true},
	HistogramMended: {"histogram_mended", "the buckets did not add up to the count, and were made to", true},
	Overlap:         {"overlap", "two writers report this series", true},
	OverlapCut:      {"overlap_cut", "two writers report this series, and the delta was cut to its uncovered part", true},
	Repeat:          {"repeat", "the sample is already stored", false},

	OverlapDropped: {"overlap_dropped", "two writers report this series, and the other one wins", true},
	Conflict:       {"conflict", "a different value is already stored for this time", true},
	TooOld:         {"too_old", "the time is before the retention period", true},
	TooNew:         {"too_new", "the time is too far in the future", true},
	SeriesLimit:    {"series_limit", "the limit on active series is reached", true},
	MemoryLimit:    {"memory_limit", "the server is near its memory limit, and takes no new series from this source", true},
	Invalid:        {"invalid", "the series has no labels or the histogram is malformed", true},
}

// String is the reason as a label value.
func (r Reason) String() string { return reasons[r].name }

// Explain is the reason in words.
func (r Reason) Explain() string { return reasons[r].explanation }

// IsProblem reports whether the reason shows a fault that an operator can mend.
func (r Reason) IsProblem() bool { return reasons[r].problem }

// IsStored reports whether a Doubt can have the reason.
func (r Reason) IsStored() bool { return r != Ordinary && r <= lastStoredReason }

// Refused reports whether a row with this reason is not in the store.
func (r Reason) Refused() bool { return r > Repeat }

// IsOverlap reports whether the reason shows two writers on one series.
func (r Reason) IsOverlap() bool {
	return r == Overlap || r == OverlapCut || r == OverlapDropped || r == OtherWriter || r == WriterResumed
}
