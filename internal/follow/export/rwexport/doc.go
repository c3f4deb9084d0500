// Package rwexport sends the log on as Prometheus's Remote Write, version 1.0 or 2.0.
//
// Prometheus rolls back a whole 1.0 request for one sample that is out of order, as is a late one,
// or one that is sent again after a newer one. So late samples go in requests of their own, and a
// request that is rolled back is split until only the refused samples are left out.
package rwexport
