// Package demo runs a real server beside a small shop, and sets its answers against the truth.
//
// The shop keeps a ledger of its own, which no metric touches. It trades in rounds. A round ends
// when the server has scraped what happened in it, and only then are the answers asked for, so they
// can be compared exactly. The shop crashes only between rounds: what a process does after its last
// scrape is lost to every server, and the demo says so.
package demo
