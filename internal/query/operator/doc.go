// Package operator evaluates a PromQL statement as a tree of operators over columns.
//
// An operator is first opened, which works out the labels of its series. Grouping, matching and relabelling
// are thus done once a series, and not once a step. Then the column of each series is asked for, by any core.
// An operator asks its inputs in turn, so one series passes through the whole tree while it is in the cache,
// and only the result is kept:
//
//	sum by (job) (rate(x[5m]) * 60)
//
//	aggregate <── scalar operation <── range function <── storage
//
// An operator that cannot work one series at a time does its work, on all cores, while it is opened. That
// goes for large groups, topk, and series whose labels clash. So a clash fails a query as it would in Prometheus,
// even where a join never asks for the series at fault.
package operator
