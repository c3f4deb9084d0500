package scrape

import (
	"bufio"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/onset-metrics/onset/internal/ingest/scrape/gunzip"
)

// maxZstdWindow is the most that RFC 9659 lets an HTTP response ask for.
const maxZstdWindow = 8 << 20

// decoder undoes a content encoding, for one response after another.
type decoder interface {
	io.Reader
	attach(io.Reader) error
	// detach lets go of the response.
	detach()
}

var (
	gzipDecoders = sync.Pool{New: func() any { return &gzipDecoder{input: bufio.NewReaderSize(nil, 32<<10)} }}
	zstdDecoders = sync.Pool{New: func() any { return new(zstdDecoder) }}
)

// The zipped form of a page is first given usualZipped bytes, and held whole up to mostZipped.
const usualZipped, mostZipped = 16 << 10, 2 << 20

// unzipWhole is the fast path for a gzipped page of up to limit bytes. It returns nil for any other.
func unzipWhole(m *memory, zipped []byte, limit int) (*[]byte, error) {
	size, ok := gunzip.Size(zipped)
	if !ok || size > limit {
		return nil, nil
	}
	page, err := m.borrow(size + gunzip.Slack)
	if err != nil {
		return nil, err
	}
	*page = (*page)[:size]
	if !gunzip.Into((*page)[:size+gunzip.Slack], zipped) {
		m.giveBack(page)
		return nil, nil
	}
	return page, nil
}

// decoderBytes is about the memory that a decoder uses on a page of some size.
func decoderBytes(decoders *sync.Pool, size int) int {
	if decoders == &zstdDecoders {
		return 512<<10 + min(size, maxZstdWindow)
	}
	return 128 << 10
}

// decodersFor returns nil for a page that is to be read as it is.
func decodersFor(contentEncoding string) *sync.Pool {
	switch strings.ToLower(contentEncoding) {
	case "gzip", "x-gzip":
		return &gzipDecoders
	case "zstd":
		return &zstdDecoders
	default:
		return nil
	}
}

type gzipDecoder struct {
	gzip.Reader
	input *bufio.Reader
}

func (d *gzipDecoder) attach(source io.Reader) error {
	d.input.Reset(source)
	return d.Reset(d.input)
}

func (d *gzipDecoder) detach() { d.input.Reset(nil) }

type zstdDecoder struct{ *zstd.Decoder }

func (d *zstdDecoder) attach(source io.Reader) (err error) {
	if d.Decoder == nil {
		// With a concurrency of one it starts no goroutines, and so needs no closing.
		d.Decoder, err = zstd.NewReader(source, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		return err
	}
	return d.Reset(source)
}

func (d *zstdDecoder) detach() {
	if d.Decoder != nil {
		_ = d.Reset(nil) // It fails only after Close.
	}
}
