// Package stream writes the large replies of Prometheus's HTTP API as they are encoded. The JSON is byte
// for byte that of Prometheus's codec.
//
// A reply is a short envelope around one long list. The list is cut into pieces. Each core takes the next
// piece, encodes it, compresses it, and sends it when the piece before it has been sent:
//
//	core 1:  envelope + piece 0 ──> send   piece 2 ──────> send
//	core 2:  piece 1 ─────────────────> send   piece 3 + envelope ──> send
//
// So a reply of any size takes one buffer a core.
package stream
