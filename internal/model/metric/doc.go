// Package metric is Onset's data model: the sample with its start, the columns that samples are
// read into, the batch that they are written in, and what describes a series.
//
// Times are Unix milliseconds. A start of 0 is unknown.
package metric
