// Package views reaggregates series as they are stored: into longer intervals, fewer labels or the
// other temporality. docs/views.md says what a user can expect.
//
// One follower of the log feeds all views. An entry goes to the group of its output labels, whose
// merger adds it to the first unwritten interval that it can belong to. When an interval is due,
// each group cuts it into a point.
//
// Events are counted once because of the order of three steps. The points are saved together with
// the views' state and the position in the log, then appended, then synced. After a crash the saved
// points are appended again, which the store takes as a repeat, and reading resumes where the state
// left off.
package views
