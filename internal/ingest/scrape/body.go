package scrape

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/alecthomas/units"
	"github.com/klauspost/compress/s2"
)

var errBodySize = errors.New("body size limit exceeded")

func tooLarge(limit int) error {
	return fmt.Errorf("%w: the page is over %s unzipped", errBodySize, units.Base2Bytes(limit))
}

// body is a fetched page, in borrowed memory. The zero value is no page.
type body struct {
	buffer      *[]byte
	contentType string
	// settled says that the page is another Onset's federation.
	settled bool
}

func (b body) bytes() []byte { return *b.buffer }

// holding bounds the memory spent on a page before it is known to be within its limit.
type holding struct {
	// plain is how much is kept as it is, unless the target is known to have larger pages.
	plain int
	// packed is how much is kept of the rest, compressed. Beyond that the page is only measured.
	packed int
}

var defaultHolding = holding{plain: 16 << 20, packed: 64 << 20}

// packerBytes is about the memory of compressing, and then of expanding, the rest of a page.
const packerBytes = 4 << 20

// read reads a page of at most limit bytes, which will likely have the expected size. It returns the
// size whenever the page is within the limit, even with an error.
func (h holding) read(m *memory, source io.Reader, expected, limit int) (page *[]byte, size int, err error) {
	if !m.couldBorrow(expected + 1) {
		expected = 0 // The page may have shrunk.
	}
	// The byte after the limit shows that the page is over it.
	source = io.LimitReader(source, int64(limit)+1)
	head, complete, err := readHead(m, source, expected, max(h.plain, expected))
	switch {
	case err != nil:
	case len(*head) > limit:
		err = tooLarge(limit)
	case complete:
		return head, len(*head), nil
	default:
		page, size, err = h.readRest(m, *head, source, limit)
	}
	m.giveBack(head)
	return page, size, err
}

// readHead reads until the source ends or a buffer of at least enough bytes is full. The caller gives the
// buffer back, also after an error.
func readHead(m *memory, source io.Reader, expected, enough int) (head *[]byte, complete bool, err error) {
	head, err = m.borrow(expected + 1) // The end shows only on a read that has room.
	if err != nil {
		return nil, false, err
	}
	for {
		filled := *head
		if len(filled) == cap(filled) {
			if len(filled) >= enough {
				return head, false, nil
			}
			larger, err := m.borrow(2 * len(filled))
			if err != nil {
				return head, false, err
			}
			filled = append(*larger, filled...)
			m.giveBack(head)
			head = larger
		}
		n, err := source.Read(filled[len(filled):cap(filled)])
		*head = filled[:len(filled)+n]
		if err == io.EOF {
			return head, true, nil
		} else if err != nil {
			return head, false, fmt.Errorf("reading the page: %w", err)
		}
	}
}

// readRest measures what follows the head while it holds it compressed, and only then makes room.
func (h holding) readRest(m *memory, head []byte, source io.Reader, limit int) (page *[]byte, size int, err error) {
	if err := m.reserve(packerBytes); err != nil {
		return nil, 0, err
	}
	packed := &boundedChunks{memory: m, room: h.packed}
	defer func() { m.release(packerBytes + packed.reserved) }()
	packer := s2.NewWriter(packed, s2.WriterConcurrency(1))
	rest, err := io.Copy(struct{ io.Writer }{packer}, source)
	if err = cmp.Or(err, packer.Close()); err != nil {
		return nil, 0, fmt.Errorf("reading the page: %w", err)
	}
	switch size = len(head) + int(rest); {
	case size > limit:
		return nil, 0, tooLarge(limit)
	case packed.room < 0:
		return nil, size, fmt.Errorf("the page of %d MiB was only measured, and will be read from the next scrape on", size>>20)
	}
	page, err = m.borrow(size)
	if err != nil {
		return nil, size, err
	}
	*page = append(*page, head...)[:size]
	if _, err := io.ReadFull(s2.NewReader(io.MultiReader(packed.chunks...)), (*page)[len(head):]); err != nil {
		m.giveBack(page)
		return nil, size, err
	}
	return page, size, nil
}

// boundedChunks keeps what is written to it, or nothing once that is more than it has room for.
type boundedChunks struct {
	memory         *memory
	chunks         []io.Reader
	room, reserved int
}

func (c *boundedChunks) Write(p []byte) (int, error) {
	c.room -= len(p)
	if c.room < 0 {
		c.chunks = nil
		return len(p), nil
	}
	if err := c.memory.reserve(len(p)); err != nil {
		return 0, err
	}
	c.reserved += len(p)
	c.chunks = append(c.chunks, bytes.NewReader(bytes.Clone(p)))
	return len(p), nil
}
