package scrape

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
)

func gzipped(page []byte, level int, name string) []byte {
	var member bytes.Buffer
	w, _ := gzip.NewWriterLevel(&member, level)
	w.Name = name
	_, _ = w.Write(page)
	_ = w.Close()
	return member.Bytes()
}

// Whether the fast path takes a page or hands it on, the outcome is that of a general reader.
func TestEveryFormOfGzip(t *testing.T) {
	page, long := bytes.Repeat([]byte("a 1\n"), 500), make([]byte, mostZipped+1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(long)
	member := gzipped(page, gzip.DefaultCompression, "")
	claiming := func(size uint32) []byte {
		return binary.LittleEndian.AppendUint32(slices.Clone(member[:len(member)-4]), size)
	}
	wrongSum := slices.Clone(member)
	wrongSum[len(member)-8]++

	for name, c := range map[string]struct {
		zipped, want []byte
		limit        int
		err          error
	}{
		"at the limit":               {zipped: member, want: page, limit: len(page)},
		"a byte over the limit":      {zipped: member, limit: len(page) - 1, err: errBodySize},
		"an empty page":              {zipped: gzipped(nil, gzip.DefaultCompression, "")},
		"stored blocks":              {zipped: gzipped(page, gzip.NoCompression, ""), want: page},
		"a name in the header":       {zipped: gzipped(page, gzip.BestSpeed, "metrics"), want: page},
		"more than is held zipped":   {zipped: gzipped(long, gzip.NoCompression, ""), want: long},
		"two members":                {zipped: slices.Concat(member, member), want: slices.Concat(page, page)},
		"two members over the limit": {zipped: slices.Concat(member, member), limit: len(page), err: errBodySize},
		"a bomb that claims little":  {zipped: claiming(10), limit: 100, err: errBodySize},
		"too large a claim":          {zipped: claiming(1<<32 - 1), err: gzip.ErrChecksum},
		"a wrong checksum":           {zipped: wrongSum, err: gzip.ErrChecksum},
		"no trailer":                 {zipped: member[:len(member)-8], err: io.ErrUnexpectedEOF},
		"text after the end":         {zipped: slices.Concat(member, page), err: gzip.ErrHeader},
		"not zipped":                 {zipped: page, err: gzip.ErrHeader},
	} {
		t.Run(name, func(t *testing.T) {
			if c.limit == 0 {
				c.limit = maxPageBytes
			}
			response := &http.Response{Header: http.Header{"Content-Encoding": {"gzip"}}, Body: io.NopCloser(bytes.NewReader(c.zipped))}
			got, size, err := (&fetcher{memory: new(memory)}).read(response, c.limit)
			if !errors.Is(err, c.err) {
				t.Fatalf("got the error %v, want %v", err, c.err)
			}
			if err == nil && (size != len(c.want) || !bytes.Equal(*got, c.want)) {
				t.Errorf("got %d bytes, said to be %d, that are not the %d sent", len(*got), size, len(c.want))
			}
		})
	}
}
