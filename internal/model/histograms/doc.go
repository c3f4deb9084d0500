// Package histograms holds what the store, the formats, queries, views and exports all do with histograms:
// adding native ones, and gathering the series of classic ones.
package histograms
