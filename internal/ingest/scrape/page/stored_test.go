package page

import (
	"testing"
	"time"

	"github.com/onset-metrics/onset/internal/store"
)

// BenchmarkStored measures the whole way from a page to the store's log and head.
func BenchmarkStored(b *testing.B) {
	for _, format := range benchFormats {
		b.Run(format.name, func(b *testing.B) {
			// The loop's scrapes run far ahead of the clock.
			db, err := store.Open(store.Options{Dir: b.TempDir(), Now: func() time.Time { return time.UnixMilli(2 * firstScrape) }})
			if err != nil {
				b.Fatal(err)
			}
			defer db.Close()
			l := newLoop(b, format.contentType, 1, nil)
			l.measure(b, db.Append)
			if refused := l.batch.Outcome.Refused(); refused > 0 {
				b.Fatalf("the store refused %d rows", refused)
			}
		})
	}
}
