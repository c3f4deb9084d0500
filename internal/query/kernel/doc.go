// Package kernel evaluates PromQL's range functions over one series at a time.
//
// An Evaluator reads a series into columns, finds the samples of each step's window, and slides
// the function over them once. Work is linear in samples and steps, whatever the window's width.
//
// The exact functions count by the rules of package starts. The others answer as Prometheus does.
// Rare functions, and unusual windows of histograms, are left to Prometheus's own code, a window at a time.
package kernel
