// Package temporality converts records of the log between deltas and cumulative series, so that
// the increments of the output add up to those of the input.
//
// A converter's output depends only on its state and the records, and it leaves the series' Notes
// alone. Entries that it does not convert pass through. Converted ones keep their Series.
package temporality
