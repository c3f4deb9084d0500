package thanos

import (
	"io"

	"github.com/klauspost/compress/s2"
	"google.golang.org/grpc/encoding"
)

func init() { encoding.RegisterCompressor(framedSnappy{}) }

// framedSnappy is the one compression that Thanos can be told to use.
type framedSnappy struct{}

const snappyBlockBytes = 64 << 10

func (framedSnappy) Name() string { return "snappy" }

func (framedSnappy) Compress(w io.Writer) (io.WriteCloser, error) {
	return s2.NewWriter(w, s2.WriterSnappyCompat(), s2.WriterConcurrency(1)), nil
}

func (framedSnappy) Decompress(r io.Reader) (io.Reader, error) {
	return s2.NewReader(r, s2.ReaderMaxBlockSize(snappyBlockBytes)), nil
}
