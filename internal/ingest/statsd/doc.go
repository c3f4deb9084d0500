// Package statsd receives StatsD and DogStatsD lines over UDP and TCP.
//
// Lines are added up in memory and flushed each second. A flush is an interval that begins where
// the last one ended: counters and timers become deltas over it, gauges give their last value, and
// a series that was silent gives nothing, except that a gauge repeats its value each minute.
// Names and units are those of statsd_exporter with no mappings.
package statsd
