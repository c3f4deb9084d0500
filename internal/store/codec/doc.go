// Package codec turns samples, labels, metadata and exemplars into bytes and back, keeping every bit.
//
// Samples have two forms. A stream takes one sample at a time and serves the log, and the head for unusual samples. A
// chunk takes whole columns, ends with a summary of them, and serves blocks.
// docs/formats.md gives the bytes of both.
//
// Encoders append to a slice. Decoders take a Reader, and never panic or allocate out of proportion
// on damaged input.
package codec
