package export

import "time"

// Status is how a destination is doing. Its counts are of points since the server started.
type Status struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	URL  string `json:"url"`
	// Failing is true while a request waits to be sent again, or the log cannot be followed.
	Failing bool `json:"failing"`
	// LagSeconds is how long the oldest undelivered record has waited.
	LagSeconds float64 `json:"lagSeconds"`
	// LagBytes is how much of the log is undelivered.
	LagBytes  int64 `json:"lagBytes"`
	Sent      int64 `json:"sent"`
	SentBytes int64 `json:"sentBytes"`
	Retried   int64 `json:"retried"`
	// Dropped counts, by reason, what was meant for the destination and will never reach it.
	Dropped map[string]int64 `json:"dropped"`
	// Skipped counts, by reason, what its settings or its protocol leave out.
	Skipped       map[string]int64 `json:"skipped"`
	LastSuccess   time.Time        `json:"lastSuccess,omitzero"`
	LastError     string           `json:"lastError,omitempty"`
	LastErrorTime time.Time        `json:"lastErrorTime,omitzero"`
}
