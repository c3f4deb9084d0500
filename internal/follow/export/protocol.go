package export

import (
	"context"
	"time"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Destination is one place that the log is delivered to.
type Destination struct {
	// Kind names the protocol, such as "remote_write". With Name it identifies the saved position.
	Kind string
	// Name is unique within the Kind and holds no secret. See Namer.
	Name string
	// URL is shown in the status, without its credentials and query.
	URL string
	// Settings is all that Open depends on. A reload leaves a destination running if it is deeply equal.
	Settings any
	// Open makes the Protocol. It must not wait for the network.
	Open func() (Protocol, error)
	// UpgradeState turns a Protocol's State as format 1 saved it into one that Restore takes.
	UpgradeState func(format1 []byte) ([]byte, error)

	// Linger is how long a round that is Sparse waits for more records.
	Linger time.Duration
	// MinBackoff is the first wait before a retry. It doubles up to MaxBackoff.
	MinBackoff, MaxBackoff time.Duration
}

// Protocol turns records into requests and sends them. Send is called from one goroutine for each
// lane, and never beside another method.
//
// The points that it makes must depend only on the restored state and the records added since: not
// on the clock, the order of a map, or where rounds end.
type Protocol interface {
	// Add takes a record into the round. It may change the record, but must copy what it keeps,
	// except for histograms, and for series until the next round. The notes of their tables are its own.
	Add(*metric.Record) Fill
	// Take ends the round. The result is valid until the next Add, and may be thrown away unsent.
	Take() Round
	// Send makes one attempt, within a timeout of its own.
	Send(context.Context, Request) Reply

	// State returns what must outlive a restart, which may be nothing. It is called between rounds.
	State() []byte
	// Restore begins afresh from a State, perhaps of other settings, or from nothing if that is empty.
	// It is called between rounds, and may be followed by records that were added before.
	Restore(state []byte) error
	// Close frees connections.
	Close()
}

// Fill is how much a round holds.
type Fill uint8

const (
	// Sparse is less than a full request.
	Sparse Fill = iota
	// Ready is worth sending as soon as the log has no more.
	Ready
	// Full takes no more records. It bounds the memory of a destination.
	Full
)

// Round is what some records have become.
type Round struct {
	// Lanes are sent in parallel, and the requests of each in order. A series keeps to one lane.
	Lanes [][]Request
	// Skipped counts the points that were left out, by a reason such as "relabelled".
	Skipped map[string]int
}

// Request is a Protocol's own value for one message.
type Request interface {
	// Points is how many samples or data points it holds.
	Points() int
	// Split returns smaller requests that hold the same when sent in order, or none if it cannot.
	Split() []Request
}

// Outcome is what a destination made of a request.
type Outcome uint8

const (
	// Delivered is accepted, but for the Reply's Rejected points.
	Delivered Outcome = iota
	// Retry may succeed if it is sent again.
	Retry
	// Refused never will.
	Refused
	// Divide was refused whole for its size or for some of its points, so its parts may be accepted.
	Divide
)

// Reply is the result of one attempt.
type Reply struct {
	Outcome Outcome
	// Rejected is the number of points that a Delivered request was refused in part.
	Rejected int
	// Expired is the number of points that this attempt took out of the request for their age.
	Expired int
	// After is the least wait that the destination asked for before a Retry, or 0.
	After time.Duration
	// Bytes is the size of what was sent.
	Bytes int
	// Err says what went wrong. It is logged and shown, so it holds no secret.
	Err error
}
