// Package strict holds a page of metrics to its specification.
//
// It shares no parsing with package exposition, which must stay as lenient as Prometheus. Each
// format has a grammar that yields declarations and samples. The rules for families, metrics and
// points are common to all, and ask for the format where the specifications differ.
package strict
