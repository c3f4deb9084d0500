package gunzip

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	fastgzip "github.com/klauspost/compress/gzip"
)

func unzip(member []byte) ([]byte, bool) {
	size, ok := Size(member)
	if !ok || size > 1<<22 {
		return nil, false
	}
	room := make([]byte, size+Slack)
	return room[:size], Into(room, member)
}

func page(r *rand.Rand, lines int) (text []byte) {
	for i := range lines {
		text = fmt.Appendf(text, "app_component_%d_total{code=\"%d\",handler=\"/api/v1/resource/%d\"} %d\n", i/40, 200+i%2*300, i%40/2, r.IntN(1<<r.IntN(24)))
	}
	return text
}

// mixture has long and short matches at all distances, and bytes rare enough for the longest codes.
func mixture(r *rand.Rand) (text []byte) {
	for range r.IntN(1 << r.IntN(9)) {
		switch r.IntN(4) {
		case 0:
			text = append(text, page(r, r.IntN(30))...)
		case 1:
			for range r.IntN(2000) {
				text = append(text, byte(r.ExpFloat64()*float64(1+len(text)%3)))
			}
		case 2:
			text = append(text, byte(r.Uint32()))
		default:
			for distance, n := 1+r.IntN(1<<r.IntN(16)), r.IntN(600); n > 0 && distance <= len(text); n-- {
				text = append(text, text[len(text)-distance])
			}
		}
	}
	return text
}

func zip(text []byte, level int, fast bool) []byte {
	var member bytes.Buffer
	var w io.WriteCloser
	if fast {
		w, _ = fastgzip.NewWriterLevel(&member, level)
	} else {
		w, _ = gzip.NewWriterLevel(&member, level)
	}
	_, _ = w.Write(text)
	_ = w.Close()
	return member.Bytes()
}

func TestWhatLibrariesZipComesBack(t *testing.T) {
	for seed := range uint64(480) {
		text := mixture(rand.New(rand.NewPCG(seed, 0)))
		if got, ok := unzip(zip(text, int(seed%12)-2, seed/12%2 == 0)); !ok || !bytes.Equal(got, text) {
			t.Fatalf("seed %d: %d bytes did not come back, ok is %v", seed, len(text), ok)
		}
	}
}

func TestDamageIsNeverTaken(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for level := range 4 {
		text := page(r, 1+20*level)
		member := zip(text, level, false)
		for bit := 8 * headerSize; bit < 8*len(member); bit++ {
			member[bit/8] ^= 1 << (bit % 8)
			if got, ok := unzip(member); ok && !bytes.Equal(got, text) {
				t.Fatalf("level %d: bit %d changed the page", level, bit)
			}
			member[bit/8] ^= 1 << (bit % 8)
			if _, ok := unzip(member[:bit/8]); ok {
				t.Fatalf("level %d: %d bytes of %d were taken", level, bit/8, len(member))
			}
		}
		if _, ok := unzip(append(member, member...)); ok {
			t.Fatal("one of two members was taken for the whole")
		}
	}
}

func FuzzInto(f *testing.F) {
	for level := range 4 {
		f.Add(zip(page(rand.New(rand.NewPCG(1, 0)), 1+5*level), level, true))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, ok := unzip(zip(data, 1+len(data)%9, true)); !ok || !bytes.Equal(got, data) {
			t.Fatal("the data did not come back")
		}
		got, ok := unzip(data)
		if !ok {
			return
		}
		// A code with gaps is taken here, under the checksum, and refused by the library.
		if r, err := gzip.NewReader(bytes.NewReader(data)); err != nil {
			t.Fatal(err)
		} else if want, err := io.ReadAll(r); err == nil && !bytes.Equal(got, want) {
			t.Fatal("the library gives other bytes")
		}
	})
}

// withStarts follows each line of a page with a _created line.
func withStarts(r *rand.Rand, page []byte) (text []byte) {
	for line := range bytes.Lines(page) {
		series, _, _ := bytes.Cut(line, []byte(" "))
		text = fmt.Appendf(text, "%s%s %g\n", line, bytes.Replace(series, []byte("total"), []byte("created"), 1), 1.8e9+3600*r.Float64())
	}
	return text
}

func BenchmarkPage(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 0))
	b.Run("text", func(b *testing.B) { benchmarkUnzip(b, page(r, 10_000)) })
	b.Run("created", func(b *testing.B) { benchmarkUnzip(b, withStarts(r, page(r, 10_000))) })
}

func benchmarkUnzip(b *testing.B, text []byte) {
	member, room := zip(text, gzip.DefaultCompression, false), make([]byte, len(text)+Slack)
	b.Run("whole", func(b *testing.B) {
		for b.Loop() {
			if !Into(room, member) {
				b.Fatal("not taken")
			}
		}
	})
	b.Run("streaming", func(b *testing.B) {
		var r fastgzip.Reader
		for b.Loop() {
			_ = r.Reset(bytes.NewReader(member))
			if n, _ := io.ReadFull(&r, room); n != len(text) {
				b.Fatal(n)
			}
		}
	})
}
