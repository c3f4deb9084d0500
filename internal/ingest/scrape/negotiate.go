package scrape

import (
	"github.com/onset-metrics/onset/internal/format/exposition"
	"github.com/onset-metrics/onset/internal/ingest/scrape/page"
)

// negotiation is how far the search for a format with starts has come. Go programs give their starts
// in protobuf, but many Java programs only in text, and they choose protobuf whenever it is offered.
type negotiation uint8

const (
	askProtobuf negotiation = iota
	// tryText follows a protobuf page whose counters had no starts, so the trial can lose none.
	tryText
	keepText
	// keepProtobuf follows a trial that found no starts.
	keepProtobuf
)

func (n negotiation) asksForText() bool { return n == tryText || n == keepText }

// after returns the state that follows a scrape.
func (n negotiation) after(stats page.Stats, failed bool) negotiation {
	switch {
	case failed && n == tryText:
		return keepProtobuf
	case failed && n == keepProtobuf: // The target may come back as another program.
		return askProtobuf
	case failed, stats.Counters == 0 && n != tryText:
		return n
	case stats.CountersWithStart > 0 && n.asksForText():
		return keepText
	case stats.CountersWithStart > 0, n == keepText:
		return askProtobuf
	case n == tryText:
		return keepProtobuf
	case n == askProtobuf && stats.Format == exposition.Protobuf:
		return tryText
	default:
		return n
	}
}

// negotiate chooses the formats of the next request by how a scrape went.
func (f *fetcher) negotiate(r *result) {
	next := f.negotiation.after(r.stats, r.err != nil)
	if next.asksForText() != f.negotiation.asksForText() {
		f.request = nil
	}
	f.negotiation = next
}

// mayAskForText reports whether the target has the same series in text as in protobuf.
func (p *plan) mayAskForText() bool {
	return p.job.ProtobufForStarts && !p.reading.nativeHistograms && !p.job.page.TypeAndUnitLabels
}
