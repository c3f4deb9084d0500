// Package scrape finds targets, fetches their pages on time and stores what the page package reads
// from them.
//
// A Manager has a pool for each job, and a pool has a loop for each target. A loop outlives
// reloads: it is handed a new plan, which it takes up between two scrapes. It keeps its page.Reader,
// and with it all that is known of the target's series, unless the plan reads pages differently.
//
// A scrape reserves its buffers, and all that its Reader needs, from the server's memory budget.
package scrape
