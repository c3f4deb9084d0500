package remotewrite

import (
	"fmt"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

var errBlowUp = fmt.Errorf("%w once its labels and metadata are written out", push.ErrTooLarge)

// budget accounts for the memory that decoding a request takes beyond its body.
type budget struct {
	ticket *push.Ticket
	// text is the label and metadata text built for the whole request. With a symbol table it can
	// be far more than the body.
	text int
	// batch is the memory of the current batch, and claimed the most that any batch has needed.
	batch, claimed int
}

// spendText accounts for text that is about to be checked and copied.
func (b *budget) spendText(n int) error {
	b.text += n
	if b.text > push.MaxBodyBytes {
		return errBlowUp
	}
	return b.spend(n)
}

// spend accounts for memory of the current batch.
func (b *budget) spend(n int) error {
	const step = 64 << 10
	b.batch += n
	if b.batch <= b.claimed {
		return nil
	}
	more := b.batch - b.claimed + step
	b.claimed += more
	return b.ticket.Grow(more)
}
