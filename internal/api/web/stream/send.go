package stream

import (
	"fmt"
	"net/http"
	"runtime"
	"sync"
)

const (
	// pieceBytes is about the size of a piece. Smaller ones compress less well, and larger ones leave the cache.
	pieceBytes = 128 << 10
	// fullBytes is the most that a piece holds back, give or take a point or a label set.
	fullBytes = 2 * pieceBytes
)

// helpers bounds the goroutines, and so the buffers, that all replies together have beside their own.
var helpers = make(chan struct{}, 4*runtime.GOMAXPROCS(0))

// Send writes the status and the body. It compresses the body if the client takes gzip and it is worth it.
func (r Reply) Send(w http.ResponseWriter, status int, takesGzip bool) error {
	t := &transfer{reply: r, body: body{w: w, status: status, mayZip: takesGzip}, previous: make(chan struct{})}
	close(t.previous)

	var working sync.WaitGroup
	p := t.nextPiece()
	for i := 1; i < runtime.GOMAXPROCS(0); i++ {
		other := t.nextPieceForHelper()
		if other == nil {
			break
		}
		working.Go(func() {
			defer func() { <-helpers }()
			t.work(other)
		})
	}
	t.work(p)
	working.Wait()
	return t.failure()
}

// transfer is a reply that is being sent.
type transfer struct {
	reply Reply
	// body is for the piece whose turn it is.
	body body

	// mu protects the fields below.
	mu sync.Mutex
	// next is the first item that no piece has, and previous is closed when the latest piece has been sent.
	next     int
	previous chan struct{}
	isCut    bool
	err      error
}

// nextPiece cuts off the next items. It returns nil when there are no more, or the transfer has failed.
func (t *transfer) nextPiece() *piece {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.isCut || t.err != nil {
		return nil
	}
	items := t.reply.items
	p := &piece{transfer: t, from: t.next, turn: t.previous, sent: make(chan struct{})}
	for bytes := 0; bytes < pieceBytes && t.next < items.len(); t.next++ {
		bytes += items.bytes(t.next)
	}
	t.previous, t.isCut = p.sent, t.next == items.len()
	p.to = t.next
	return p
}

// nextPieceForHelper is nextPiece if a place among the helpers is free, and takes that place.
func (t *transfer) nextPieceForHelper() *piece {
	select {
	case helpers <- struct{}{}:
	default:
		return nil
	}
	p := t.nextPiece()
	if p == nil {
		<-helpers
	}
	return p
}

func (t *transfer) work(first *piece) {
	b := bufferPool.Get().(*buffers)
	defer bufferPool.Put(b)
	for p := first; p != nil; p = t.nextPiece() {
		p.buffers = b
		p.run()
	}
}

func (t *transfer) fail(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil {
		t.err = err
	}
}

func (t *transfer) failure() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.err
}

// buffers are those of one goroutine.
type buffers struct{ text, zipped []byte }

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

// piece is the items from one index up to another.
type piece struct {
	*buffers
	transfer *transfer
	from, to int
	// turn is closed when the pieces before this one have been sent, and sent when this one has.
	turn, sent chan struct{}
	hasSent    bool
}

func (p *piece) run() {
	defer close(p.sent)
	defer func() {
		// The HTTP server recovers only the goroutine of the request.
		if cause := recover(); cause != nil {
			p.transfer.fail(fmt.Errorf("encoding the reply: %v", cause))
			<-p.turn
		}
	}()
	reply := &p.transfer.reply
	p.text = p.text[:0]
	if p.from == 0 {
		p.text = append(p.text, reply.head...)
	}
	for i := p.from; i < p.to; i++ {
		if i > 0 {
			p.add(",")
		}
		reply.items.encode(p, i)
	}
	isLast := p.to == reply.items.len()
	if isLast {
		p.text = append(p.text, reply.tail...)
	}
	p.send(isLast)
}

func (p *piece) add(text string) { p.text = append(p.text, text...) }

// sendIfFull keeps a long series from growing the buffer.
func (p *piece) sendIfFull() {
	if len(p.text) >= fullBytes {
		p.send(false)
	}
}

// send passes on the text so far, once it is this piece's turn.
func (p *piece) send(isLast bool) {
	t := p.transfer
	next := part{text: p.text, isFirst: p.from == 0 && !p.hasSent, isLast: isLast}
	if t.body.zips(next) && t.failure() == nil {
		p.zipped = appendZipped(p.zipped[:0], next)
		next.zipped = p.zipped
	}
	<-p.turn
	if t.failure() == nil {
		t.fail(t.body.write(next))
	}
	p.text, p.hasSent = p.text[:0], true
}
