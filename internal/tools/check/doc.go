// Package check finds every mistake in a configuration, a web configuration, a rule file or a page of
// metrics, and its line.
//
// The loaders of configurations and rules stop at the first error, and most of theirs have no line.
// So that their rules need not be written twice, the loader itself is the judge. For each error, the
// document is cut down to the least that still gives it, which shows the entry at fault. That entry is
// then taken out of the whole document, and the loader is asked again until it is content.
package check
