package otlp

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/onset-metrics/onset/internal/ingest/push"
)

// gzipReaderBytes is about the memory of one decompressor.
const gzipReaderBytes = 64 << 10

var (
	gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}
	zstdReaders sync.Pool
	// zstdTurns bounds the windows in use, whose size is the sender's choice.
	zstdTurns = make(chan struct{}, 4)
)

// readBody reads and decompresses a body, into the ticket's memory.
func readBody(ticket *push.Ticket, r io.Reader, compression string) (body []byte, err error) {
	switch compression = strings.ToLower(compression); compression {
	case "", "identity":
		return ticket.ReadAll(r)
	case "gzip":
		body, err = readGzip(ticket, r)
	case "zstd":
		body, err = readZstd(ticket, r)
	default:
		return nil, fmt.Errorf("%w compression %.40q: use gzip, zstd or none", errUnsupported, compression)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the body as %s: %w", compression, err)
	}
	return body, nil
}

func readGzip(ticket *push.Ticket, r io.Reader) ([]byte, error) {
	if err := ticket.Grow(gzipReaderBytes); err != nil {
		return nil, err
	}
	unzipped := gzipReaders.Get().(*gzip.Reader)
	defer gzipReaders.Put(unzipped)
	if err := unzipped.Reset(r); err != nil {
		return nil, err
	}
	return ticket.ReadAll(unzipped)
}

func readZstd(ticket *push.Ticket, r io.Reader) ([]byte, error) {
	compressed, err := ticket.ReadAll(r)
	if err != nil {
		return nil, err
	}
	// The body is all here, so a slow sender never holds a turn.
	zstdTurns <- struct{}{}
	defer func() { <-zstdTurns }()
	decoder, ok := zstdReaders.Get().(*zstd.Decoder)
	if !ok {
		// Such a decoder has no goroutine, and so needs no closing.
		if decoder, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(push.MaxBodyBytes)); err != nil {
			return nil, err
		}
	}
	defer zstdReaders.Put(decoder)
	if err := decoder.Reset(bytes.NewReader(compressed)); err != nil {
		return nil, err
	}
	return ticket.ReadAll(decoder)
}
