package otlpexport

import (
	"bytes"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"google.golang.org/grpc/encoding"
	_ "google.golang.org/grpc/encoding/gzip" // A gRPC client can use only an encoding that is registered.

	"github.com/onset-metrics/onset/internal/config"
)

var (
	gzipWriters = sync.Pool{New: func() any {
		w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // The level is valid.
		return w
	}}
	zstdEncoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(lanes))
		return e
	})
)

func compress(body []byte, compression string) []byte {
	switch compression {
	case config.CompressionZstd:
		return zstdEncoder().EncodeAll(body, nil)
	case config.CompressionGzip:
		var out bytes.Buffer
		w := gzipWriters.Get().(*gzip.Writer)
		defer gzipWriters.Put(w)
		w.Reset(&out)
		_, _ = w.Write(body) // A buffer cannot fail.
		_ = w.Close()
		return out.Bytes()
	default:
		return body
	}
}

func init() { encoding.RegisterCompressor(grpcZstd{}) }

// grpcZstd lets gRPC send zstd, and read replies in it.
type grpcZstd struct{}

// maxReplyWindow is the most that the format advises an encoder to ask of a decoder.
const maxReplyWindow = 8 << 20

func (grpcZstd) Name() string { return config.CompressionZstd }

func (grpcZstd) Compress(w io.Writer) (io.WriteCloser, error) {
	return zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(64<<10))
}

// Decompress returns a decoder that has no goroutine, and so needs no closing.
func (grpcZstd) Decompress(r io.Reader) (io.Reader, error) {
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxReplyWindow))
}
