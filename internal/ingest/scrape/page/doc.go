// Package page turns the pages of a scrape target into batches.
//
// A page is nearly always laid out like the one before, so a [Reader] keeps two things:
//
//   - The layout: the text of each entry and what it means, whichever target shows it. It is cut
//     into segments at places that depend only on the text, and a job's targets share equal ones.
//   - The plan: for each row of the batch, its series and the place of its value and of its start
//     among the page's numbers. This is the target's own, and has no pointers.
//
// Reading compares each entry with the expected one and parses only its numbers. If all match, the
// plan is applied as it is. Otherwise new entries are lexed and relabelled, and a linear pass over
// hashes makes the next layout and plan from the last. They take its place on [Reader.Commit].
//
// A Reader asks its [Memory] before it allocates in proportion to the page, and leaves out new series
// that the store would refuse.
//
// Within one target, series are told apart by a 64-bit hash of their labels with a random seed.
package page
